"""Our own versioned formats: dictionaries, weights and edits."""
