"""Paths over a view of the costmap."""
