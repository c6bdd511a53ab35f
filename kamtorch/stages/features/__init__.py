"""What the networks read: levels in bands and rows, and matches with other frames."""
