"""Signs that a scan does not show the room: a covered lidar, a broken turn, or the floor seen by a tilted one."""

import numpy as np

from procs.scan_matching.surfels import MIN_SURFELS, NORMAL_X, NORMAL_Y, X, Y
from protocol.messages import LidarScan

COVER_REACH = 0.35  # metres from the lidar, within which hands or a bag lie
FEWEST_UNCOVERED = 3 * MIN_SURFELS
LEAST_RETURNS, LEAST_SMOOTH = 0.3, 0.3  # shares of the beams, and of their returns
FEWEST_GARBLED = 100  # returns; fewer may be far apart in a true scan
SMOOTH = 0.1  # a return within this share of its neighbour's range is on the same surface
FLOOR_LENGTH, FLOOR_SURFELS = 1.2, 10  # metres: longer than a person or a door is wide
ALONG_COSINE, LINE_WIDTH = 0.9, 0.15  # for a surfel to be part of a line; the width is in metres


def is_covered(scan: LidarScan, surfels: np.ndarray) -> bool:
    """Whether most returns are at the lidar itself, and little else is in view."""
    beyond = np.hypot(surfels[:, X] - scan.mount_x, surfels[:, Y] - scan.mount_y) > COVER_REACH
    near, far = np.count_nonzero(scan.ranges <= COVER_REACH), np.count_nonzero(np.isfinite(scan.ranges))
    return bool(np.count_nonzero(beyond) < FEWEST_UNCOVERED and 2 * near > far)


def is_whole(scan: LidarScan) -> bool:
    """Whether it has more returns than a fragment of a turn would."""
    return bool(np.count_nonzero(np.isfinite(scan.ranges)) >= LEAST_RETURNS * len(scan.ranges))


def is_garbled(scan: LidarScan) -> bool:
    """Whether it has returns all round, yet few lie on a surface with their neighbours."""
    returns = scan.ranges[np.isfinite(scan.ranges)]
    smooth = np.count_nonzero(np.abs(np.diff(returns)) < SMOOTH * returns[1:])
    return len(returns) >= FEWEST_GARBLED and bool(smooth < LEAST_SMOOTH * len(returns))


def shows_floor(intruders: np.ndarray) -> bool:
    """Whether these surfels, which lie in known free space, include a long straight line."""
    if len(intruders) < FLOOR_SURFELS:
        return False
    places, normals = intruders[:, X : Y + 1], intruders[:, NORMAL_X : NORMAL_Y + 1]
    offsets = normals @ places.T - (normals * places).sum(axis=1, keepdims=True)
    lines = (normals @ normals.T > ALONG_COSINE) & (np.abs(offsets) < LINE_WIDTH)
    line = places[lines[lines.sum(axis=1).argmax()]]
    return len(line) >= FLOOR_SURFELS and bool(np.hypot(*np.ptp(line, axis=0)) >= FLOOR_LENGTH)
