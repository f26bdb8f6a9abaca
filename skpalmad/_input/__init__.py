"""Reading what the user passed, as channels, times, ids and labels. Start at `recording.py`."""
