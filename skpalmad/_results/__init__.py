"""What the estimators' results share: tails, thresholds, metrics and plot data."""
