"""Finding out what is plugged in, and why it does not work."""
