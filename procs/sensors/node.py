"""Publishes whole turns of the lidar and, where they are fitted, heading and the sonar's range."""

from bridges.hub import Hub
from bridges.sensors import build_sensors
from config.run import RunSpec


def build(spec: RunSpec) -> Hub:
    return Hub(build_sensors(spec.settings), emulated=spec.sim is not None)
