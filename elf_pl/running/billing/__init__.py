"""What rounds cost, and the limits on that."""
