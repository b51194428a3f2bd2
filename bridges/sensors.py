"""The sensors that have ports of their own."""

from bridges.driver import Driver
from bridges.lidars import build_lidar
from config.settings import Settings


def build_sensors(settings: Settings) -> list[Driver]:
    return [build_lidar(settings)]
