"""Plays a recording onto a live bus, for viewers."""
