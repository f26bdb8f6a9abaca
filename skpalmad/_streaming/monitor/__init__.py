"""What `PALMADMonitor` does: the exact search of each new window against those before it."""
