"""Filling the chip: which parts run side by side, on which patches, and how their circuits make up sheets."""
