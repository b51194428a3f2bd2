"""Tandem's Python API: `Robot()` is the running robot, and `simulate()` gives the same calls in a simulation."""

import importlib.machinery
import os
import pkgutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import protocol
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
    _load_own_config()
    from procs.sdk.simulation import LockstepRobot

    return LockstepRobot(world, robot, settings, start, seed, map, site, out)


def _load_own_config() -> None:
    """Loads all of Tandem's package `config`, and leaves that name to a script that has a `config.py` of its own."""
    if "procs" in sys.modules:
        return
    root = str(Path(protocol.__file__).parent.parent)
    theirs = sys.modules.pop("config", None)
    sys.path.insert(0, root)
    try:
        ours = importlib.import_module("config")
        for name in (*(each.name for each in pkgutil.walk_packages(ours.__path__, "config.")), "bridges", "procs"):
            importlib.import_module(name)
    finally:
        sys.path.remove(root)
    found = importlib.machinery.PathFinder.find_spec("config")
    if theirs is not None and theirs.__file__ != ours.__file__:
        sys.modules["config"] = theirs
    elif found is not None and found.origin not in (None, ours.__file__):
        del sys.modules["config"]
