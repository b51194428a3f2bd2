"""Chooses where to go, and finds the way."""
