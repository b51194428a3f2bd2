"""The devices' ends of the ports. Each row of `protocol.config.devices` names its emulator."""

from collections.abc import Callable

from bridges.devices.own_drivers import is_own, load_own
from bridges.devices.registry import load, own_class, row_for, selected
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.sonar import SonarEmulator
from bridges.sim.robot import SimulatedRobot
from protocol.config.devices import SELECTING_KEYS
from protocol.config.settings import Settings
from protocol.errors import InputError

EmulatorFactory = Callable[[Settings, SimulatedRobot], Emulator]


def build_emulators(settings: Settings, robot: SimulatedRobot) -> dict[str, Emulator]:
    """One for each port that this robot's nodes open, by the port's name."""
    factories = {section: emulator_for(section, selected(settings, section)) for section in ("base", "lidar", "imu")}
    emulators = {section: make(settings, robot) for section, make in factories.items() if make}
    if settings.sonar.enabled:
        emulators["sonar"] = SonarEmulator(settings, robot)
    return emulators


def emulator_for(section: str, name: str) -> EmulatorFactory | None:
    """A user's driver gives its own as the attribute `emulator`: a class, or `module:Class` beside the driver."""
    setting = f"{section}.{SELECTING_KEYS[section]}"
    make = getattr(own_class(section, name), "emulator", None) if is_own(name) else None
    if isinstance(make, str):
        folder, slash, _ = name.rpartition("/")
        make = load_own(folder + slash + make, f"{setting}'s emulator")
    if make is None and (reference := row_for(section, name).emulator):
        make = load(reference, __name__)
    if make is None and is_own(name):
        raise InputError(f'{setting}: {name} cannot be simulated without `emulator = "module:Class"` in its class')
    return make


def build_link_board(settings: Settings, robot: SimulatedRobot) -> Emulator:
    """The board that `emulation.board` puts at the other end of the open link."""
    is_maqueen = settings.emulation.board == "maqueen"
    make: EmulatorFactory = load(
        "maqueen.emulator:MaqueenEmulator" if is_maqueen else "open_link:build_emulator", __name__
    )
    return make(settings, robot)
