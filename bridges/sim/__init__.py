"""The simulated world and robot. Nodes meet them only through emulated devices."""
