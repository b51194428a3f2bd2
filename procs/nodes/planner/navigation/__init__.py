"""Getting to one goal."""
