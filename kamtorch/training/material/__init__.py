"""The music and noises that the default method's networks learn from, and their mixtures."""
