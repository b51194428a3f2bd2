"""A map of surfels, and the two ways of matching a scan with it: ICP and correlative search."""

import math
from typing import NamedTuple

import numpy as np

from procs.scan_matching.correlative import correlate
from procs.scan_matching.icp import align
from procs.scan_matching.surfel_hash import BUCKETS, COARSE, FINE, fuse
from protocol.geometry import Transform, wrap

CAPACITY = 12_000
MIN_SUPPORT = 1.5  # surfels that must resist a shift in the weakest direction
UNSURE = (1.0, 0.5, 1e-6)  # sigmas that leave the pose to the surfels

# The correlative search's grid is coarser in a wider window, so that its cost stays level.
SEARCH_POINTS, SEARCH_REACH = 200, 25.0  # the reach is in metres
FINEST_CELL, USUAL_CELL, COARSEST_CELL = 0.08, 0.12, 0.4  # metres
FEWEST_SHIFTS, USUAL_SHIFTS = 7, 15  # cells each way
COARSEST_TURN = 0.06  # radians
CELLS_PER_TURN_STEP, SHORTEST_LEVER = 1.5, 0.5  # how far a step moves a typical point, taken as at least this far away
LEAST_PEAK, PEAK_SPACING = 0.7, 0.4  # of the highest peak; metres


class Match(NamedTuple):
    x: float
    y: float
    theta: float
    skew: float
    fit: float  # the share of the surfels that lie on the map
    weakest: float  # the bearing, in the map, along which they resist a shift least
    support: float  # how many of them resist it
    xx: float  # the information matrix, in the map's axes
    xy: float
    xt: float
    yy: float
    yt: float
    tt: float

    @property
    def pose(self) -> Transform:
        return self.x, self.y, wrap(self.theta)

    @property
    def constrained(self) -> bool:
        return self.support >= MIN_SUPPORT


class SurfelMap:
    def __init__(self, proven: float = 0.5) -> None:
        """A surface counts in full once surfels of this much weight have shown it."""
        self._proven = proven
        self._rows = np.zeros((2, CAPACITY, 7), np.float32)
        self._links = np.zeros((2, BUCKETS + CAPACITY + 1), np.int32)

    def clear(self) -> None:
        self._links[:, :BUCKETS] = 0
        self._links[:, -1] = 0

    def add(self, surfels: np.ndarray, pose: Transform) -> None:
        fuse(self._rows, self._links, surfels, *pose)

    def surfels(self, level: int = FINE) -> np.ndarray:
        """The map as one scan from its origin."""
        surfels = self._rows[level, 1 : self._links[level, -1] + 1, :6].copy()
        surfels[:, 4:] = 1.0, 0.0
        return surfels

    def align(
        self,
        surfels: np.ndarray,
        start: Transform,
        expected: Transform | None = None,
        sigmas: tuple[float, float, float] = UNSURE,
        first_level: int = COARSE,
    ) -> Match:
        """The nearest good fit. `sigmas` are those of the expected position, heading and skew."""
        expected = expected or start
        return Match(*align(self._rows, self._links, surfels, start, expected, sigmas, first_level, self._proven))

    def search(self, surfels: np.ndarray, centre: Transform, shift: float, turn: float, count: int) -> list[Transform]:
        """Up to `count` separate places to start `align` from, best first, within this shift and turn of the centre."""
        points = np.ascontiguousarray(surfels[:: 1 + len(surfels) // SEARCH_POINTS])
        ranges = np.sort(np.hypot(points[:, 0], points[:, 1]))
        cell = min(max(USUAL_CELL, shift / USUAL_SHIFTS), COARSEST_CELL)
        shifts = max(FEWEST_SHIFTS, math.ceil(shift / cell))
        cell = min(cell, max(FINEST_CELL, shift / shifts))
        lever = max(SHORTEST_LEVER, float(ranges[len(ranges) * 3 // 4]))
        turn_step = min(COARSEST_TURN, CELLS_PER_TURN_STEP * cell / lever)
        turns, reach = math.ceil(min(turn, math.pi) / turn_step), min(float(ranges[-1]), SEARCH_REACH)
        scores, headings = correlate(self.surfels(), points, centre, cell, shifts, turn_step, turns, reach)
        places: list[Transform] = []
        floor, apart = LEAST_PEAK * scores.max(), max(2, round(PEAK_SPACING / cell))
        for _ in range(count):
            row, column = divmod(int(scores.argmax()), len(scores))
            if scores[row, column] <= floor:
                break
            x, y = centre[0] + (column - shifts) * cell, centre[1] + (row - shifts) * cell
            places.append((x, y, float(headings[row, column])))
            scores[max(0, row - apart) : row + apart + 1, max(0, column - apart) : column + apart + 1] = 0
        return places
