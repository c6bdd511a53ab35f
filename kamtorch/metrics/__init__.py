"""Scores of an estimate, and their confidence intervals."""
