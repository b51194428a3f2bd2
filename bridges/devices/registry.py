"""The sensors that have ports of their own."""

from bridges.devices.driver import Driver
from bridges.devices.imus.bno08x import Bno08xDriver
from bridges.devices.imus.pico import PicoDriver
from bridges.devices.lidars import build_lidar
from bridges.devices.sonar import SonarDriver
from config.settings import Settings


def build_sensors(settings: Settings) -> list[Driver]:
    drivers: list[Driver] = [] if settings.lidar.model == "none" else [build_lidar(settings)]
    if settings.imu.model in ("bno08x", "open-link"):
        drivers.append((Bno08xDriver if settings.imu.model == "bno08x" else PicoDriver)(settings.imu))
    if settings.sonar.enabled:
        drivers.append(SonarDriver(settings.sonar))
    return drivers
