"""Tariffs, what a precision costs under one, and the cheapest way to share a round's shots."""
