"""What a series usually does: its period, trend, seasons and band, and window statistics."""
