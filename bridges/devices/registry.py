"""The registry of devices: from a name in the settings to a row of the device table, and on to its code."""

import pkgutil
from typing import Any

from bridges.devices.driver import Driver
from bridges.devices.own_drivers import describe_failure, is_own, load_own
from bridges.devices.sonar import SonarDriver
from protocol.config.devices import SELECTING_KEYS, DeviceRow, rows_of
from protocol.config.settings import Settings
from protocol.errors import InputError

DRIVERS = "bridges.devices"


def load(reference: str, package: str = DRIVERS) -> Any:
    """The object that a row names as `module:name`, where `module` is within `package`."""
    return pkgutil.resolve_name(reference if reference.startswith(package) else f"{package}.{reference}")


def selected(settings: Settings, section: str) -> str:
    """The value of `lidar.model`, `base.driver` or `imu.model`."""
    name: str = getattr(getattr(settings, section), SELECTING_KEYS[section])
    return name


def own_class(section: str, reference: str) -> type[Driver]:
    """A user's driver class, checked to be of the right kind."""
    setting = f"{section}.{SELECTING_KEYS[section]}"
    kind = load("bases.base:BaseDriver") if section == "base" else Driver
    found = load_own(reference, setting)
    if not (isinstance(found, type) and issubclass(found, kind)):
        raise InputError(f"{setting}: {reference} is not a subclass of {kind.__name__}; see docs/own-driver.md")
    return found


def row_for(section: str, name: str) -> DeviceRow:
    """A user's class that extends a built-in driver has that driver's row, and any other an empty one."""
    rows = rows_of(section)
    if not is_own(name):
        return rows[name]
    own = own_class(section, name)
    for ancestor in own.__mro__:
        module = ancestor.__module__.removeprefix(f"{DRIVERS}.")
        for row in rows.values():
            if row.driver in (f"{module}:{ancestor.__name__}", f"{module}:build_driver"):
                return row
    return DeviceRow(section, name, own.title)


def build_driver(settings: Settings, section: str) -> Driver | None:
    """None if the settings choose no device with a port of its own."""
    name = selected(settings, section)
    if is_own(name):
        return _build_own(settings, section, name)
    row = row_for(section, name)
    return load(row.driver)(settings) if row.driver else None


def build_sensors(settings: Settings) -> list[Driver]:
    drivers = [driver for section in ("lidar", "imu") if (driver := build_driver(settings, section))]
    return [*drivers, SonarDriver(settings.sonar)] if settings.sonar.enabled else drivers


def check_own_drivers(settings: Settings) -> None:
    """Raises `InputError` if a user's driver cannot be built, so that a command fails before it starts processes."""
    for section in SELECTING_KEYS:
        if is_own(selected(settings, section)):
            build_driver(settings, section)


def _build_own(settings: Settings, section: str, reference: str) -> Driver:
    own: Any = own_class(section, reference)
    setting = f"{section}.{SELECTING_KEYS[section]}"
    try:
        driver: Driver = own(settings)
        port_name = driver.port.name
    except InputError:
        raise
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"{setting}: {own.__name__}(settings) failed: {describe_failure(error)}") from None
    if port_name != section:
        raise InputError(f"{setting}: {own.__name__} has a port named {port_name!r}, which must be {section!r}")
    return driver
