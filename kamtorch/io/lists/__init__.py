"""The forms in which editors save lists of regions. `labels` reads and writes them all."""
