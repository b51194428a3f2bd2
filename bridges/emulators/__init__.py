"""The devices' ends of the ports. The module named after each `base.driver` has `build_emulator(settings, robot)`."""

import importlib

from bridges.emulators.ldrobot import LdrobotEmulator
from bridges.emulators.rplidar import RplidarEmulator
from bridges.sim.emulator import Emulator
from bridges.sim.robot import Robot
from config.settings import Settings


def build_emulators(settings: Settings, robot: Robot) -> dict[str, Emulator]:
    """One for each port that this robot's nodes open, by the port's name."""
    base = importlib.import_module(f"bridges.emulators.{settings.base.driver.replace('-', '_')}")
    emulators: dict[str, Emulator] = {"base": base.build_emulator(settings, robot)}
    if settings.lidar.model != "none":
        make = LdrobotEmulator if settings.lidar.model.startswith("ld") else RplidarEmulator
        emulators["lidar"] = make(settings, robot)
    return emulators
