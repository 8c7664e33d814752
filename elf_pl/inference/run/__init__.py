"""A run: its settings, its rules for stopping, its verdict and its result."""
