"""Publishes whole turns of the lidar and, where they are fitted, heading and the sonar's range."""

from bridges.devices.node import DeviceNode
from bridges.devices.registry import build_sensors
from config.run import RunSpec


def build(spec: RunSpec) -> DeviceNode:
    return DeviceNode(build_sensors(spec.settings), emulated=spec.sim is not None)
