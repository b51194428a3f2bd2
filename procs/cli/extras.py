"""The optional libraries that a robot's settings call for."""

import importlib.util
import os
import sys

from protocol.config.devices import DEVICE_ROWS
from protocol.config.settings import Settings
from protocol.errors import InputError

LAUNCHER_VARIABLE = "TANDEMNAV_LAUNCHER"  # the path of run.py, if that started this command
EXTRAS_VARIABLE = "TANDEMNAV_EXTRAS"  # what run.py has been asked to install
_MODULES = {"mqtt": "paho", "gpio": "gpiod", "i2c": "smbus2"}


def require_extras(settings: Settings, has_real_devices: bool) -> None:
    if missing := install_extras(settings, has_real_devices):
        raise InputError(f"these settings need an extra; in Tandem's folder, run: pip install '.[{missing}]'")


def install_extras(settings: Settings, has_real_devices: bool) -> str:
    """Under run.py, starts the command again with what is missing installed. Otherwise it returns those extras."""
    in_use = {("lidar", settings.lidar.model), ("base", settings.base.driver), ("imu", settings.imu.model)}
    wanted = {row.extra for row in DEVICE_ROWS if has_real_devices and (row.section, row.name) in in_use}
    wanted |= {"mqtt"} if settings.home_assistant.broker else set()
    missing = ",".join(extra for extra in _MODULES if extra in wanted and not importlib.util.find_spec(_MODULES[extra]))
    if missing and (launcher := os.environ.get(LAUNCHER_VARIABLE)) and os.environ.get(EXTRAS_VARIABLE) != missing:
        os.execve(sys.executable, [sys.executable, launcher, *sys.argv[1:]], os.environ | {EXTRAS_VARIABLE: missing})
    return missing
