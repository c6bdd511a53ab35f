"""The stages of the default method. Internal: their shapes belong to the shipped weights."""
