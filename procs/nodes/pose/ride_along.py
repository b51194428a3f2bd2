"""Finds returns that ride along with the robot: its own body, a cable, or the person who carries it.

Such a return keeps its bearing and range while the robot moves, and lies where a scan from another pose saw through.
A wall that the robot follows keeps its range too, but the other scan sees it in the same place.
"""

import math
from collections import deque

import numpy as np
from msgspec.structs import replace

from bridges.compiler.jit import kernel, subkernel
from procs.nodes.pose.polar import SECTORS, depths_of, sector_of, sectors_of
from protocol.geometry import Transform, between, compose, invert, wrap
from protocol.messages import LidarScan

REACH = 1.0  # metres from the lidar; nothing further away is taken to be part of the robot
STEP, TURN = 0.22, 0.35  # metres and radians between the scans that are compared
BASELINE = 2  # each is compared with the one this many before it
MARGIN = 0.08  # metres by which a beam must pass a return, and within which it confirms it
SWAY_FLOOR, SWAY_SHARE = 0.05, 0.25  # how far a rider's range may vary, in metres and as a share of it
REACH_GAIN = 0.3
# Evidence rises by one when a return is seen through, and falls by one when it is confirmed.
MASKED_FROM, MOST_EVIDENCE, ABSENCE = 2.5, 8.0, 0.2
# Glass answers only square on, so it seems to keep pace with a robot that drives along it.
ABEAM_COSINE, NEAREST_GLASS, STRAIGHT = 0.25, 0.3, 0.3  # the last two in metres and radians
SEEN_THROUGH, UNSEEN, CONFIRMED = 1, 0, -1


class RideAlongFilter:
    def __init__(self) -> None:
        self.mask: np.ndarray | None = None  # for each sector, the range up to which returns are hidden
        self._evidence, self._ranges = np.zeros(SECTORS, np.float32), np.zeros(SECTORS, np.float32)
        self._earlier: deque[tuple[np.ndarray, Transform, Transform]] = deque(maxlen=BASELINE)

    def forget_poses(self) -> None:
        """For when the next pose cannot be compared with the earlier ones."""
        self._earlier.clear()

    def observe(self, scan: LidarScan, pose: Transform) -> bool:
        """Learns from an unmasked scan at a measured pose. False if that is too near the last to tell anything."""
        if self._earlier:
            x, y, theta = self._earlier[-1][1]
            if math.hypot(pose[0] - x, pose[1] - y) < STEP and abs(wrap(pose[2] - theta)) < TURN:
                return False
        depths, lidar = depths_of(scan), compose(pose, (scan.mount_x, scan.mount_y, 0.0))
        if self._earlier:
            earlier, _, earlier_lidar = self._earlier[0]
            step = between(earlier_lidar, lidar)
            found = _weigh(self._evidence, self._ranges, depths, earlier, step, invert(step))
            self.mask = _widened(np.where(self._evidence >= MASKED_FROM, self._ranges, 0)) if found else None
        self._earlier.append((depths, pose, lidar))
        return True


def masked(scan: LidarScan, mask: np.ndarray | None) -> LidarScan:
    """The scan with NaN for each return within its sector's masked range."""
    if mask is None:
        return scan
    hidden = scan.ranges < mask[sectors_of(scan.angles)]
    return replace(scan, ranges=np.where(hidden, np.float32(np.nan), scan.ranges))


def _widened(ranges: np.ndarray) -> np.ndarray:
    ranges = np.maximum(ranges, np.maximum(np.roll(ranges, 1), np.roll(ranges, -1)))
    return np.where(ranges > 0, ranges * (1 + SWAY_SHARE) + SWAY_FLOOR, 0)


@subkernel
def _look(depths: np.ndarray, bearing: float, distance: float, pose: Transform) -> int:
    """What the scan with these depths says of a return that was seen from `pose`, in that scan's frame."""
    x, y = pose[0] + distance * math.cos(pose[2] + bearing), pose[1] + distance * math.sin(pose[2] + bearing)
    sector, away, nearest = sector_of(math.atan2(y, x)), math.sqrt(x * x + y * y), math.inf
    for beside in range(-1, 2):
        depth = depths[(sector + beside) % SECTORS]
        if abs(depth - away) < MARGIN:
            return CONFIRMED
        nearest = min(nearest, depth)
    return SEEN_THROUGH if away < nearest < math.inf else UNSEEN


@kernel("b1(f4[::1], f4[::1], f4[::1], f4[::1], UniTuple(f8, 3), UniTuple(f8, 3))")
def _weigh(
    evidence: np.ndarray, ranges: np.ndarray, depths: np.ndarray, earlier: np.ndarray, step: Transform, back: Transform
) -> bool:
    """Updates each sector's evidence and its rider's range. True if any sector is to be masked."""
    found, travel = False, math.atan2(back[1], back[0])
    for sector in range(SECTORS):
        distance, bearing, change = float(depths[sector]), (sector + 0.5) * math.tau / SECTORS, -ABSENCE
        if distance < REACH:
            sway = SWAY_FLOOR + SWAY_SHARE * distance
            change = _look(earlier, bearing, distance, step)
            if change != SEEN_THROUGH and abs(earlier[sector] - distance) < sway:
                change = _look(depths, bearing, float(earlier[sector]), back) or change
            abeam = abs(step[2]) < STRAIGHT and abs(math.cos(bearing - travel)) < ABEAM_COSINE
            if change == SEEN_THROUGH and abeam and distance > NEAREST_GLASS:
                change = UNSEEN
            if abs(distance - ranges[sector]) < sway:
                ranges[sector] += REACH_GAIN * (distance - ranges[sector])
            elif evidence[sector] < MASKED_FROM:
                ranges[sector], evidence[sector] = distance, 0.0
            else:
                change = -ABSENCE
        evidence[sector] = min(max(evidence[sector] + change, 0.0), MOST_EVIDENCE)
        found |= evidence[sector] >= MASKED_FROM
    return found
