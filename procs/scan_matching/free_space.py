"""The free space of recent scans. What turns up there has moved, or has been put in the wrong place."""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.scan_matching.surfels import X, Y
from protocol.geometry import Transform

REMEMBERED = 8  # scans
MIN_VIEWS = 2  # that must have seen through a place
BEARINGS = 360
WIDEST_GAP = 12  # bearings; nothing is known of a wider gap between returns
MARGIN = 0.15  # metres by which a beam must pass a place


class FreeSpaceCheck:
    def __init__(self) -> None:
        self._depths, self._poses = np.zeros((REMEMBERED, BEARINGS), np.float32), np.zeros((REMEMBERED, 4))
        self._oldest = 0

    def clear(self) -> None:
        self._depths.fill(0.0)

    def lasting(self, surfels: np.ndarray, pose: Transform) -> np.ndarray:
        """The surfels that the remembered scans did not see through."""
        return _select(self._depths, self._poses, surfels, *pose, False)

    def intruders(self, surfels: np.ndarray, pose: Transform) -> np.ndarray:
        """The surfels that they did see through."""
        return _select(self._depths, self._poses, surfels, *pose, True)

    def contradicts(self, surfels: np.ndarray, pose: Transform) -> float:
        """The intruders' share of the surfels."""
        return len(self.intruders(surfels, pose)) / max(len(surfels), 1)

    def fill(self, scans: list[tuple[np.ndarray, Transform]]) -> None:
        self.clear()
        for surfels, pose in scans[-REMEMBERED:]:
            self.remember(surfels, pose)

    def remember(self, surfels: np.ndarray, pose: Transform) -> None:
        """Adds a scan in place of the oldest."""
        _note_depths(self._depths[self._oldest], surfels)
        self._poses[self._oldest] = pose[0], pose[1], math.cos(pose[2]), math.sin(pose[2])
        self._oldest = (self._oldest + 1) % REMEMBERED


@subkernel
def _bearing(x: float, y: float) -> int:
    """The index of a direction. A cubic is within 0.1° of the arctangent, and several times as fast."""
    slope = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-9)
    angle = slope * (math.pi / 4 + (1.0 - slope) * (0.2447 + 0.0663 * slope))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0.0 else angle
    return min(int((math.tau - angle if y < 0.0 else angle) * (BEARINGS / math.tau)), BEARINGS - 1)


@kernel("void(f4[::1], f4[:, ::1])")
def _note_depths(depths: np.ndarray, surfels: np.ndarray) -> None:
    """How far the view is surely clear along each bearing."""
    for bearing in range(BEARINGS):
        depths[bearing] = 0.0
    before, last_range = 0, 0.0
    for i in range(len(surfels)):
        x, y = surfels[i, X], surfels[i, Y]
        here, distance = _bearing(x, y), math.sqrt(x * x + y * y)
        gap = (here - before + BEARINGS // 2) % BEARINGS - BEARINGS // 2
        if i and abs(gap) <= WIDEST_GAP:
            for bearing in range(min(here, here - gap) - 1, max(here, here - gap) + 2):
                depths[bearing % BEARINGS] = min(depths[bearing % BEARINGS] or math.inf, distance, last_range)
        before, last_range = here, distance


@kernel("f4[:, ::1](f4[:, ::1], f8[:, ::1], f4[:, ::1], f8, f8, f8, b1)")
def _select(
    depths: np.ndarray,
    poses: np.ndarray,
    surfels: np.ndarray,
    at_x: float,
    at_y: float,
    theta: float,
    seen_through: bool,
) -> np.ndarray:
    """The surfels that were seen through, or the others."""
    kept, count, cos, sin = np.empty(surfels.shape, np.float32), 0, math.cos(theta), math.sin(theta)
    for i in range(len(surfels)):
        x, y = at_x + cos * surfels[i, X] - sin * surfels[i, Y], at_y + sin * surfels[i, X] + cos * surfels[i, Y]
        views = 0
        for scan in range(len(poses)):
            dx, dy = x - poses[scan, 0], y - poses[scan, 1]
            bearing = _bearing(poses[scan, 2] * dx + poses[scan, 3] * dy, poses[scan, 2] * dy - poses[scan, 3] * dx)
            depth = depths[scan, bearing]
            views += depth > math.sqrt(dx * dx + dy * dy) + MARGIN
        if (views >= MIN_VIEWS) == seen_through:
            for field in range(surfels.shape[1]):
                kept[count, field] = surfels[i, field]
            count += 1
    return kept[:count]
