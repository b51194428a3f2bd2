"""Reactive driving: the navigator of `bridges.firmware`, on the bus."""
