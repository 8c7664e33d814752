"""What can be said of a run before anything is spent on it."""
