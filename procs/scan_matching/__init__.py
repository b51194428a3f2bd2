"""Scan matching, shared by `pose` and `mapper`."""
