"""Weighted sums: cutting one up, and sharing error and noise among its parts."""
