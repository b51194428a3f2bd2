"""Lidars: a parser and a driver for each make, and what turns their samples into scans."""

from typing import cast

from bridges.devices.lidars.spinning import SpinningLidar
from bridges.devices.registry import build_driver
from protocol.config.settings import Settings


def build_lidar(settings: Settings) -> SpinningLidar:
    return cast(SpinningLidar, build_driver(settings, "lidar"))
