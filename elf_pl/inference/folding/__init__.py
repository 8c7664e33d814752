"""Inferring a value from folded circuits, and planning them. ``docs/methods.md`` has the model."""
