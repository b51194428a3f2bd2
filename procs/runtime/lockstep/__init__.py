"""Runs all nodes in one process, on virtual time."""
