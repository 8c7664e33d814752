"""Preps, observables, reflections and the two templates. Knows no statistics.

A *blueprint* is what all circuits of a part have in common. In real gates it is a *program*.
"""
