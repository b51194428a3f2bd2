"""Motor boards. Each row of `protocol.config.devices` names its driver."""

from dataclasses import replace

from bridges.devices.bases.base import BaseDriver
from bridges.devices.registry import build_driver
from bridges.devices.transport.ports import halt_without_line
from bridges.devices.transport.serial import PORT_FAILURES, open_line, reason_of
from protocol.config.settings import Settings
from protocol.errors import InputError, TandemError


def build_base(settings: Settings) -> BaseDriver:
    driver = build_driver(settings, "base")
    if not isinstance(driver, BaseDriver):
        raise InputError(f"this needs wheels, and base.driver is {settings.base.driver}")
    return driver


def stop_wheels(settings: Settings, path: str | None = None) -> None:
    """Stops the base from outside `uart`, which must be dead. `path` replaces `base.port`."""
    driver = build_base(settings)
    path = path or driver.port.path
    try:
        if not halt_without_line(replace(driver.port, path=path)):
            with open_line(path, driver.port.baud, driver.port.lines_low) as line:
                driver.halt(line)
    except PORT_FAILURES as error:
        raise TandemError(f"could not stop the wheels through {path}: {reason_of(error, path)}") from None
