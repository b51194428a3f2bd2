"""Carries the bus between the robot and a laptop, over ZeroMQ TCP with CURVE."""
