"""Data sets, metrics, the sweep runner and its tables."""
