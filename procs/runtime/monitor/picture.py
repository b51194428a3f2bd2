"""The live map as a PNG."""

import functools
from collections.abc import Callable

import numpy as np

from bridges.formats.maps import OccupancyMap, map_png
from procs.runtime.monitor.bus_state import BusState


def map_picture(state: BusState) -> Callable[[], bytes]:
    """Copies what the picture shows. The call that is returned draws it, and may run in another thread."""
    mirror = state.mirror
    corner = mirror.column * mirror.resolution, mirror.row * mirror.resolution, 0.0
    grid = OccupancyMap(mirror.cells.copy(), mirror.resolution, corner)
    track = np.array([point for point in state.track.points if point])
    return functools.partial(map_png, grid, track, state.notes)
