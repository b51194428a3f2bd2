"""Logs the calls that each node gets, and gives them to it again."""
