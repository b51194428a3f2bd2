"""The robot as seen from the bus, for the services that show it to people."""
