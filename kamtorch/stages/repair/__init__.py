"""The repair tools, and the checks of a repair."""
