"""Inferring a value from folded circuits, and planning them. ``docs/folding.md`` has the model."""
