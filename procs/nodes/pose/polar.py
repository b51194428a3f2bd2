"""A scan as its nearest return in each sector of bearings, for comparing scans whose beams do not line up."""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from protocol.messages import LidarScan

SECTORS = 180


def depths_of(scan: LidarScan) -> np.ndarray:
    """Metres from the lidar; infinite where a sector has no return."""
    depths = np.full(SECTORS, np.inf, np.float32)
    _fill(depths, scan.angles, scan.ranges)
    return depths


def sectors_of(angles: np.ndarray) -> np.ndarray:
    return np.floor(angles * (SECTORS / math.tau)).astype(np.intp) % SECTORS


@subkernel
def sector_of(angle: float) -> int:
    return math.floor(angle * (SECTORS / math.tau)) % SECTORS


@kernel("void(f4[::1], f4[::1], f4[::1])")
def _fill(depths: np.ndarray, angles: np.ndarray, ranges: np.ndarray) -> None:
    for beam in range(len(ranges)):
        sector = sector_of(angles[beam])
        if 0.0 < ranges[beam] < depths[sector]:
            depths[sector] = ranges[beam]
