"""Ports, framing and clock synchronisation, for all drivers."""
