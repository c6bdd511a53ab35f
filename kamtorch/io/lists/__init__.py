"""Region lists in the formats of audio editors. The entry point is `labels`."""
