"""Posterior, noise, planning, the estimator, and sharing out a sum. Sees counts alone."""
