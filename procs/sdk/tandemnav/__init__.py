"""Tandem's Python API: `Robot()` is the running robot, and `simulate()` gives the same calls in a simulation."""

import os
from typing import TYPE_CHECKING

from . import _clashes

# isort: split
from protocol.api.failures import (
    Blocked,
    Cancelled,
    LowBattery,
    NoPath,
    NotLocalised,
    OrderFailed,
    Stopped,
    TimedOut,
    UnknownPlace,
)
from protocol.api.job import Job
from protocol.api.live import LiveRobot as Robot
from protocol.api.values import Map, MapPose, NamedPose
from protocol.errors import InputError, NotRunning, TandemError

if TYPE_CHECKING:
    from bridges.sim.world import World
    from procs.sdk.simulation import Location, LockstepRobot

__all__ = [
    "Blocked",
    "Cancelled",
    "InputError",
    "Job",
    "LowBattery",
    "Map",
    "MapPose",
    "NamedPose",
    "NoPath",
    "NotLocalised",
    "NotRunning",
    "OrderFailed",
    "Robot",
    "Stopped",
    "TandemError",
    "TimedOut",
    "UnknownPlace",
    "simulate",
]


def simulate(
    world: "Location | World" = "flat",
    robot: "Location" = "sim",
    *settings: str,
    start: tuple[float, float, float] | None = None,
    seed: int = 0,
    map: "Location | None" = None,
    site: "Location | None" = None,
    out: "Location | None" = None,
) -> "LockstepRobot":
    """A simulated robot in this process, as fast as the CPU allows. Use it in a `with` block.

    The arguments are those of `tandemnav up --sim WORLD --robot ROBOT --set SETTING...`, but `start` is in radians.
    The run's files are kept only if `out` names a folder for them.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _clashes.require_ours("bridges", "procs")
    from procs.sdk.simulation import LockstepRobot

    return LockstepRobot(world, robot, settings, start, seed, map, site, out)
