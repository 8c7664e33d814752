"""Preps, observables, reflections and the two templates. Knows no statistics."""
