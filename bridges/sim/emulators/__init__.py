"""The devices' ends of the ports. The module named after each `base.driver` has `build_emulator(settings, robot)`."""

import importlib

from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.imus import Bno08xEmulator, PicoEmulator
from bridges.sim.emulators.ldrobot import LdrobotEmulator
from bridges.sim.emulators.rplidar import RplidarEmulator
from bridges.sim.emulators.sonar import SonarEmulator
from bridges.sim.robot import SimulatedRobot
from config.settings import Settings


def build_emulators(settings: Settings, robot: SimulatedRobot) -> dict[str, Emulator]:
    """One for each port that this robot's nodes open, by the port's name."""
    emulators = {"base": _build_base(settings, robot)}
    if settings.lidar.model != "none":
        make = LdrobotEmulator if settings.lidar.model.startswith("ld") else RplidarEmulator
        emulators["lidar"] = make(settings, robot)
    if settings.imu.model in ("bno08x", "open-link"):
        emulators["imu"] = (Bno08xEmulator if settings.imu.model == "bno08x" else PicoEmulator)(settings, robot)
    if settings.sonar.enabled:
        emulators["sonar"] = SonarEmulator(settings, robot)
    return emulators


def _build_base(settings: Settings, robot: SimulatedRobot) -> Emulator:
    if settings.base.driver == "open-link" and settings.emulation.board == "maqueen":
        make = importlib.import_module("bridges.sim.emulators.maqueen.emulator").MaqueenEmulator
    else:
        make = importlib.import_module(f"bridges.sim.emulators.{settings.base.driver.replace('-', '_')}").build_emulator
    emulator: Emulator = make(settings, robot)
    return emulator
