"""Surfels of many scans, fused at a coarse and a fine level and hashed by position.

A level has `rows` (position, unit normal, weight, summed normal) and `links`: the first row of each bucket, then each
row's successor in its bucket, then the number of rows. Buckets wrap round, so a map has no edge. Rows count from 1.
"""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.scan_matching.surfels import NORMAL_X, NORMAL_Y, WEIGHT, X, Y

COARSE, FINE = 0, 1
BUCKET_SIZES = (1.0, 0.3)
FUSE_RADII = (0.25, 0.07)
SIDE = 128
BUCKETS = SIDE * SIDE
SUM_X, SUM_Y = 5, 6
AGREEMENT = 0.3  # a row has a normal if the mean of its surfels' normals is at least this long
SAME_SIDE = 0.5  # normals that differ more belong to another surface, such as the back of a thin wall


@subkernel
def nearest(
    rows: np.ndarray, links: np.ndarray, level: int, x: float, y: float, normal_x: float, normal_y: float, reach: float
) -> int:
    """The closest row that faces the same way, or 0. It is sure to be found within half a bucket."""
    scale = 1.0 / BUCKET_SIZES[level]
    column, row = math.floor(x * scale - 0.5), math.floor(y * scale - 0.5)
    best, least = 0, reach * reach
    for corner in range(4):
        at = links[level, ((row + (corner >> 1)) & (SIDE - 1)) * SIDE + ((column + (corner & 1)) & (SIDE - 1))]
        while at:
            dx, dy = rows[level, at, X] - x, rows[level, at, Y] - y
            if dx * dx + dy * dy < least:
                facing = rows[level, at, NORMAL_X] * normal_x + rows[level, at, NORMAL_Y] * normal_y
                if facing > SAME_SIDE or facing == 0.0:
                    best, least = at, dx * dx + dy * dy
            at = links[level, BUCKETS + at]
    return best


@kernel("void(f4[:, :, ::1], i4[:, ::1], f4[:, ::1], f8, f8, f8)")
def fuse(rows: np.ndarray, links: np.ndarray, surfels: np.ndarray, at_x: float, at_y: float, theta: float) -> None:
    """Adds surfels seen from a pose. A full level takes no new rows."""
    cos, sin = math.cos(theta), math.sin(theta)
    for level in range(COARSE, FINE + 1):
        for i in range(len(surfels)):
            x, y = at_x + cos * surfels[i, X] - sin * surfels[i, Y], at_y + sin * surfels[i, X] + cos * surfels[i, Y]
            normal_x = cos * surfels[i, NORMAL_X] - sin * surfels[i, NORMAL_Y]
            normal_y = sin * surfels[i, NORMAL_X] + cos * surfels[i, NORMAL_Y]
            at = nearest(rows, links, level, x, y, normal_x, normal_y, FUSE_RADII[level])
            if at == 0:
                at = links[level, -1] + 1
                if at == rows.shape[1]:
                    continue
                column, row = math.floor(x / BUCKET_SIZES[level]), math.floor(y / BUCKET_SIZES[level])
                bucket = (row & (SIDE - 1)) * SIDE + (column & (SIDE - 1))
                links[level, BUCKETS + at] = links[level, bucket]
                links[level, bucket] = links[level, -1] = at
                for field in range(rows.shape[2]):
                    rows[level, at, field] = 0.0
            weight = surfels[i, WEIGHT]
            rows[level, at, WEIGHT] += weight
            total = rows[level, at, WEIGHT]
            rows[level, at, X] += (x - rows[level, at, X]) * weight / total
            rows[level, at, Y] += (y - rows[level, at, Y]) * weight / total
            rows[level, at, SUM_X] += weight * normal_x
            rows[level, at, SUM_Y] += weight * normal_y
            length = math.sqrt(rows[level, at, SUM_X] ** 2 + rows[level, at, SUM_Y] ** 2)
            scale = 1.0 / length if length > AGREEMENT * total else 0.0
            rows[level, at, NORMAL_X] = rows[level, at, SUM_X] * scale
            rows[level, at, NORMAL_Y] = rows[level, at, SUM_Y] * scale
