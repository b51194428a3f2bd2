"""The local map: the surfaces and the free space of recent scans, in the odom frame."""

import math
from collections import deque

import numpy as np

from procs.scan_matching.free_space import FreeSpaceCheck
from procs.scan_matching.surfel_map import SurfelMap
from protocol.geometry import Transform, wrap

WARM_UP_SCANS = 3
STEP, TURN = 0.15, 0.2  # metres and radians; a scan is added after this much motion
NEW_VIEW_FIT, NEW_VIEW_SHARE = 0.7, 0.25  # a scan that fits worse shows much that is new, and is added this much sooner
PROVEN = 6.0  # about five scans' weight, which whatever keeps moving never gains
GENERATION = 20  # the map holds between one and two times this many scans


class LocalMap:
    """A sliding window of scans. Two maps fill at once, so that the younger is ready when the older is dropped."""

    def __init__(self) -> None:
        self.surfaces, self._younger = SurfelMap(PROVEN), SurfelMap(PROVEN)
        self.free_space = FreeSpaceCheck()
        self.newest: deque[tuple[np.ndarray, Transform]] = deque(maxlen=WARM_UP_SCANS)
        self.added = 0
        self._last = np.empty((0, 2), np.float32)

    @property
    def warm(self) -> bool:
        return self.added >= WARM_UP_SCANS

    @property
    def has_moved(self) -> bool:
        """Whether it holds more than the scans from where it began."""
        return self.added > WARM_UP_SCANS + 1

    @property
    def nearest_seen(self) -> float:
        """Metres to the nearest surface in the last scan that was added, even before a `clear`."""
        return float(np.hypot(self._last[:, 0], self._last[:, 1]).min(initial=math.inf))

    def clear(self) -> None:
        self.surfaces.clear()
        self._younger.clear()
        self.free_space.clear()
        self.newest.clear()
        self.added = 0

    def wants(self, pose: Transform, fit: float) -> bool:
        """Whether a scan from this pose should be added. None is at rest, so the pose cannot creep."""
        if not self.warm:
            return True
        x, y, theta = self.newest[-1][1]
        moved = max(math.hypot(pose[0] - x, pose[1] - y) / STEP, abs(wrap(pose[2] - theta)) / TURN)
        return moved >= (1.0 if fit > NEW_VIEW_FIT else NEW_VIEW_SHARE)

    def add(self, surfels: np.ndarray, pose: Transform) -> None:
        """Adds a scan, but not what lies in known free space: people, or the floor, would drag the pose along."""
        lasting = self.free_space.lasting(surfels, pose)
        self.free_space.remember(surfels, pose)
        self.surfaces.add(lasting, pose)
        self._younger.add(lasting, pose)
        self.newest.append((surfels, pose))
        self.added, self._last = self.added + 1, surfels
        if self.added % GENERATION == 0:
            self.surfaces, self._younger = self._younger, self.surfaces
            self._younger.clear()
