"""Sources of heading."""
