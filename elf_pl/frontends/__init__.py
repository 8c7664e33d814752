"""The doors into the product beside ``estimate``. Each is thin, and stands on ``running``."""
