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
    size = BUCKET_SIZES[level]
    column, row = math.floor(x * (1.0 / size)), math.floor(y * (1.0 / size))
    # The point's own bucket comes first. The three beside it matter only if their edge is nearer than the best so far.
    from_left, from_bottom = x - column * size, y - row * size
    across, up = 1 if 2.0 * from_left > size else -1, 1 if 2.0 * from_bottom > size else -1
    to_column, to_row = min(from_left, size - from_left) ** 2, min(from_bottom, size - from_bottom) ** 2
    best, least, rows, links = 0, reach * reach, rows[level], links[level]
    for corner in range(4):
        sideways, upwards = corner & 1, corner >> 1
        if sideways * to_column + upwards * to_row >= least:
            continue
        bucket = ((row + upwards * up) & (SIDE - 1)) * SIDE + ((column + sideways * across) & (SIDE - 1))
        at = np.uint32(links[bucket])  # an unsigned index needs no check for a minus sign
        while at:
            dx, dy = rows[at, X] - x, rows[at, Y] - y
            facing = rows[at, NORMAL_X] * normal_x + rows[at, NORMAL_Y] * normal_y
            if (dx * dx + dy * dy < least) & ((facing > SAME_SIDE) | (facing == 0.0)):
                best, least = int(at), dx * dx + dy * dy
            at = np.uint32(links[BUCKETS + at])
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
