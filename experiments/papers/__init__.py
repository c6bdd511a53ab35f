"""The papers' experiments: one module to run for each."""
