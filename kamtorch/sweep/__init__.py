"""Jobs that score a method on a data set, their results and their tables."""
