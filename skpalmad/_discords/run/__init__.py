"""Where a search runs: on which back end, and on threads or a cluster."""
