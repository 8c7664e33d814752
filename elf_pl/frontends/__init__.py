"""The doors into the product: ``estimate`` and its like. Each is thin, and stands on ``running``."""
