"""What the robot has seen lately, joined into one view."""

import math
from collections import deque

import numpy as np

from procs.nodes.mapper.localise.kernels import thin
from protocol.geometry import Transform, between, transform_points
from protocol.messages import LidarScan

# One beam is kept in each square of this size, so that evidence is counted in lengths of wall, not in beams.
SPACING_M = 0.07
_RANGE_M = 15.0
_NEW_VIEW_M, _NEW_VIEW_TURN = 0.4, 0.5
_MOST_VIEWS = 12
_SCANS_A_VIEW = 3  # later ones fill in the beams that a cheap lidar drops


def beams_of(scan: LidarScan) -> np.ndarray:
    """Rows of end x, y and start x, y in the base frame."""
    valid = (scan.ranges > 0) & (scan.ranges < _RANGE_M)
    angles, ranges = scan.angles[valid], scan.ranges[valid]
    beams = np.empty((len(ranges), 4))
    beams[:, 0], beams[:, 1] = scan.mount_x + ranges * np.cos(angles), scan.mount_y + ranges * np.sin(angles)
    beams[:, 2:] = scan.mount_x, scan.mount_y
    return thin(beams, SPACING_M)


def has_moved(step: Transform, metres: float = _NEW_VIEW_M, radians: float = _NEW_VIEW_TURN) -> bool:
    return math.hypot(step[0], step[1]) >= metres or abs(step[2]) >= radians


class ScanAccumulator:
    """The last few scans from each of the last few places."""

    def __init__(self) -> None:
        self.places = 0  # ever added
        self._views: deque[tuple[Transform, deque[np.ndarray]]] = deque(maxlen=_MOST_VIEWS)

    @property
    def scans(self) -> int:
        return sum(len(scans) for _, scans in self._views)

    @property
    def ready(self) -> bool:
        return self.scans >= _SCANS_A_VIEW

    def add(self, beams: np.ndarray, odom_from_base: Transform) -> None:
        if not self._views or has_moved(between(self._views[-1][0], odom_from_base)):
            self._views.append((odom_from_base, deque(maxlen=_SCANS_A_VIEW)))
            self.places += 1
        self._views[-1][1].append(_moved(odom_from_base, beams))

    def joined(self, odom_from_base: Transform) -> np.ndarray:
        """In the base frame, the newest beams first."""
        beams = np.concatenate([beams for _, scans in reversed(self._views) for beams in reversed(scans)])
        return thin(_moved(between(odom_from_base, (0.0, 0.0, 0.0)), beams), SPACING_M)

    def forget_older_half(self) -> None:
        for _ in range(len(self._views) // 2):
            self._views.popleft()

    def clear(self) -> None:
        self._views.clear()


def _moved(transform: Transform, beams: np.ndarray) -> np.ndarray:
    return transform_points(transform, beams.reshape(-1, 2)).reshape(-1, 4)
