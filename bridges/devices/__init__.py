"""The host's end of the hardware: drivers, their registry, and the ports that they use."""
