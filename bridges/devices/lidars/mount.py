"""From a lidar's own angles to a scan in the base's axes."""

import math

import numpy as np

from protocol.config.sections.devices import Lidar
from protocol.footprint import Footprint
from protocol.messages import LidarScan


def bearings(lidar: Lidar, degrees: np.ndarray) -> np.ndarray:
    """Raw angles grow clockwise, unless the unit hangs upside down."""
    return degrees * math.radians(1 if lidar.upside_down else -1) + math.radians(lidar.yaw_deg)


class Mount:
    """Applies the mount's pose, and hides the masked sectors, the robot's body and a person within `carrier_reach`."""

    def __init__(self, lidar: Lidar, footprint: Footprint, range_min: float, carrier_reach: float = 0.0) -> None:
        self._carrier_reach = carrier_reach
        self._lidar, self._footprint, self._range_min = lidar, footprint, range_min
        self._own_reach = max(footprint.outer_radius + math.hypot(lidar.x, lidar.y), range_min)
        self._masks = [(math.radians(start), math.radians((end - start) % 360)) for start, end in lidar.masks_deg]

    def scan(self, turn: np.ndarray, time_ns: int, sample_ns: float) -> LidarScan:
        lidar = self._lidar
        # Rounded only once, so that the angles stay on the lidar's own steps, which a recording packs well.
        exact = bearings(lidar, turn[0].astype(np.float64))
        angles = (exact - math.tau * np.rint(exact / math.tau)).astype(np.float32)
        ranges = np.where(np.logical_and(turn[1], turn[1] <= lidar.range_max), turn[1], np.inf)
        if self._carrier_reach:
            ranges[ranges < self._carrier_reach] = np.nan
        elif ranges.item(ranges.argmin()) < self._own_reach:
            self._hide_own_body(angles, ranges)
        for start, width in self._masks:
            ranges[(angles - start) % math.tau <= width] = np.nan
        offsets = np.arange(1 - ranges.size, 1, dtype=np.float32) * (sample_ns / 1e9)
        return LidarScan(time_ns, angles, ranges, turn[2].astype(np.uint8), offsets, lidar.range_max, lidar.x, lidar.y)

    def _hide_own_body(self, angles: np.ndarray, ranges: np.ndarray) -> None:
        near = np.flatnonzero(ranges < self._own_reach)
        reach = ranges[near]
        x, y = self._lidar.x + reach * np.cos(angles[near]), self._lidar.y + reach * np.sin(angles[near])
        ranges[near[reach < self._range_min]] = -np.inf
        ranges[near[self._footprint.distance(x, y) < 0]] = np.nan
