"""What the user passed, as channels, times, ids and labels."""
