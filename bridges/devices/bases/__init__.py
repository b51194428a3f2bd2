"""Motor boards. The module named after each `base.driver` has `build_driver(settings)`."""

import importlib

from bridges.devices.bases.base import BaseDriver
from bridges.devices.transport.serial import PORT_FAILURES, open_line, reason_of
from config.settings import Settings
from protocol.errors import TandemError


def build_base(settings: Settings) -> BaseDriver:
    module = importlib.import_module(f"bridges.devices.bases.{settings.base.driver.replace('-', '_')}")
    driver: BaseDriver = module.build_driver(settings)
    return driver


def stop_wheels(settings: Settings, path: str | None = None) -> None:
    """Stops the base from outside `uart`, which must be dead. `path` replaces `base.port`."""
    driver = build_base(settings)
    path = path or driver.port.path
    try:
        with open_line(path, driver.port.baud, driver.port.lines_low) as line:
            driver.halt(line)
    except PORT_FAILURES as error:
        raise TandemError(f"could not stop the wheels through {path}: {reason_of(error, path)}") from None
