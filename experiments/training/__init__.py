"""Train the shipped weights: `python -m experiments.training`."""
