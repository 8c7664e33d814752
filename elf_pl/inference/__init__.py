"""Statistics. Sees counts alone: ``model`` infers, ``planning`` chooses shots, and ``sums`` combines terms."""
