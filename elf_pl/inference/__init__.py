"""Statistics. Sees counts alone."""
