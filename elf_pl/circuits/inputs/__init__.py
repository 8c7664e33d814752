"""Preps and observables as users give them, with one adapter for each SDK."""
