"""What is measured once over a whole recording, and the searches in it."""
