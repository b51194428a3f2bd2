"""Lidars: a parser and a driver for each make, and what turns their samples into scans."""

from bridges.devices.lidars.ldrobot import LdrobotDriver
from bridges.devices.lidars.rplidar import RplidarDriver
from bridges.devices.lidars.spinning import SpinningLidar
from config.settings import Settings


def build_lidar(settings: Settings) -> SpinningLidar:
    return LdrobotDriver(settings) if settings.lidar.model.startswith("ld") else RplidarDriver(settings)
