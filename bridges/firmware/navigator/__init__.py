"""Reactive obstacle avoidance, for the micro:bit and for `wander`."""
