"""Results from counts that are already there."""
