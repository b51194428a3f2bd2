"""Runs each node in its own process, on the real bus, clock and ports."""
