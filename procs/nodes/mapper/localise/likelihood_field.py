"""A saved map, prepared for comparing scans with it."""

import math
from typing import NamedTuple

import numpy as np

from bridges.formats.maps import OccupancyMap
from procs.nodes.mapper.localise.kernels import FAR, HIT, THROUGH, UNSEEN, align, distances_to, judge
from protocol.geometry import Transform, between, compose

_FINEST_M = 0.029
_COARSE_M = 0.1
_REACH_M = 0.4
_SHELL_M = 0.08
_COARSE_BLUR_M = 0.15
_STANDING_ROOM_M = 0.7
# Below this share of the floor's edge, a map is taken to show its walls as unknown, as blurred or hand-drawn ones do.
_FEWEST_WALLS = 0.15
_UNSEEN_WORTH = 0.3
_CONVINCING_HIT, _MANY_THROUGH = 0.75, 0.25  # shares of the beams; a wrong pose seldom has so many end on walls
_THROUGH_COST = 0.3  # mild, since beams also go through furniture that has gone


class Fit(NamedTuple):
    """How a view agrees with the map from one pose. `worth` has a figure for each beam; the rest are shares."""

    pose: Transform
    worth: np.ndarray
    score: float
    hit: float
    through: float
    unseen: float

    @property
    def agreement(self) -> float:
        """From 1, where all that the map knows of is confirmed, down to 0 and below."""
        return (self.hit - self.through / 2) / max(1 - self.unseen, 0.05)


class LikelihoodField:
    """Poses are in the map frame, and beams (rows of end x, y and start x, y) in the base frame."""

    def __init__(self, saved: OccupancyMap) -> None:
        saved = saved.cropped(_STANDING_ROOM_M)
        factor = math.ceil(_FINEST_M / saved.resolution)
        free, occupied = _pooled(saved.free, factor), _pooled(saved.occupied, factor)
        free &= ~occupied
        self.origin, self.resolution = saved.origin, saved.resolution * factor
        edge = ~free & (distances_to(free, 1.2) < FAR)
        if (edge & occupied).sum() < _FEWEST_WALLS * edge.sum():
            occupied = ~free
        self._cells = occupied.astype(np.int8) - free
        self._reach = max(_REACH_M / self.resolution, 3.0)
        shell = occupied & (distances_to(~occupied, max(_SHELL_M / self.resolution, 1.2)) < FAR)
        self._distances = distances_to(shell, self._reach)
        self._tolerance = 0.05 / self.resolution + 0.7

        factor = max(1, round(_COARSE_M / self.resolution))
        self.coarse_resolution = self.resolution * factor
        metres = np.arange(FAR + 1) * self._reach * self.resolution / FAR
        nearness = (FAR * np.exp(-0.5 * (metres / max(_COARSE_BLUR_M, self.resolution)) ** 2)).astype(np.uint8)
        floor = _pooled(free, factor)
        self.likelihood = _pooled(nearness[self._distances], factor)
        unseen = ~floor & ~_pooled(occupied, factor)
        self.likelihood[unseen] = np.maximum(self.likelihood[unseen], round(_UNSEEN_WORTH * FAR))
        self.standing_room = distances_to(floor, max(_STANDING_ROOM_M / self.coarse_resolution, 1.2)) < FAR

    def aligned(self, beams: np.ndarray, guess: Transform, slack: float, stiffness: float) -> Transform:
        """The best pose near a guess that puts the beams' ends within about `slack` metres of their walls."""
        scale, narrow = 1 / self.resolution, 0.7 * self._tolerance
        start = self._in_cells(guess)
        x, y, theta = align(self._distances, self._reach, beams * scale, start, slack * scale, narrow, stiffness)
        return compose(self.origin, (x / scale, y / scale, theta))

    def fit(self, beams: np.ndarray, pose: Transform) -> Fit:
        verdicts = self._judge(beams, pose)
        if verdicts[HIT].mean() >= _CONVINCING_HIT and verdicts[THROUGH].mean() >= _MANY_THROUGH:
            # The beams end on walls, so the robot may stand where furniture has been. Its outline does not count.
            verdicts = self._judge(_without_first(beams, _STANDING_ROOM_M), pose)
        worth = verdicts[HIT] - _THROUGH_COST * verdicts[THROUGH] + _UNSEEN_WORTH * verdicts[UNSEEN]
        hit, through, unseen = (verdicts.sum(axis=1) / len(beams)).tolist()
        return Fit(pose, worth, hit - _THROUGH_COST * through + _UNSEEN_WORTH * unseen, hit, through, unseen)

    def _judge(self, beams: np.ndarray, pose: Transform) -> np.ndarray:
        in_cells = beams / self.resolution
        return judge(self._cells, self._distances, self._reach, in_cells, self._in_cells(pose), self._tolerance)

    def _in_cells(self, pose: Transform) -> Transform:
        x, y, theta = between(self.origin, pose)
        return x / self.resolution, y / self.resolution, theta


def _without_first(beams: np.ndarray, metres: float) -> np.ndarray:
    """The beams with their starts moved toward their ends. Each keeps a tenth of its length at least."""
    spans, shortened = beams[:, :2] - beams[:, 2:], beams.copy()
    shortened[:, 2:] += spans * np.minimum(metres / (np.hypot(*spans.T) + 1e-9), 0.9)[:, None]
    return shortened


def _pooled(cells: np.ndarray, factor: int) -> np.ndarray:
    """The greatest value in each square of `factor` cells."""
    padded = np.pad(cells, [(0, -size % factor) for size in cells.shape])
    pooled = padded[::factor, ::factor].copy()
    for row, column in np.ndindex(factor, factor):
        np.maximum(pooled, padded[row::factor, column::factor], out=pooled)
    return pooled
