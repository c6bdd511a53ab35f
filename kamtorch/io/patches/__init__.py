"""Repairs on their way back into an editor: Broadcast WAV files, and a REAPER project."""
