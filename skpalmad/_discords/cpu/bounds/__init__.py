"""What both searches work on: window statistics, and each window's best matches so far."""
