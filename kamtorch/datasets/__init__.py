"""Data sets of mixtures whose true sources are known, the mixer, and their download."""
