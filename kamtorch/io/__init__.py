"""Audio, labels, dictionaries and weights on disk."""
