"""What a driver needs to know of its lidar."""

import math
from typing import NamedTuple

from bridges.devices.own_drivers import is_own
from bridges.devices.registry import own_class, row_for
from protocol.config.devices import DEVICE_ROWS
from protocol.errors import InputError


class Model(NamedTuple):
    title: str
    baud: int
    sample_ns: int  # nominal; the driver measures the true period
    range_min: float
    range_max: float = math.inf  # if it is less than the default `lidar.range_max`
    turn_hz: float = 10.0


MODELS = {row.name: Model(row.title, row.baud, *row.lidar) for row in DEVICE_ROWS if row.lidar}


def model_of(name: str) -> Model:
    """For any `lidar.model` but `none`. A user's class gives its own as the attribute `model`, or inherits one."""
    if is_own(name) and isinstance(model := getattr(own_class("lidar", name), "model", None), Model):
        return model
    if (built_in := row_for("lidar", name).name) not in MODELS:
        raise InputError(f"lidar.model: {name} needs `model = Model(title, baud, sample_ns, range_min)`")
    return MODELS[built_in]


def blind_range(name: str) -> float:
    """The distance within which that `lidar.model` sees nothing."""
    return 0.0 if name == "none" else model_of(name).range_min
