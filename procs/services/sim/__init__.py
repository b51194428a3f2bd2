"""The simulator as a live process."""
