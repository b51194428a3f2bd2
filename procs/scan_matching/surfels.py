"""Turns a scan into surfels: short pieces of surface, as float32 rows.

The normal faces the lidar, and is zero for a thing too small or ragged to have one. The phase is when the piece was
seen, from -1 at the scan's first beam to 0 at its last.
"""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from protocol.messages import LidarScan

X, Y, NORMAL_X, NORMAL_Y, WEIGHT, PHASE = range(6)

PIECE = 0.06  # neighbouring returns are averaged over this length of surface
LINE_REACH = 0.16  # a normal is fitted to the pieces within this distance
ROUGHNESS = 0.025  # the most that those may stray from their line
GRAZING = 10.0  # neighbours on one surface are at most this many beam spacings apart
DEPTH_STEP = 1.5 * PIECE  # a larger change in range begins a new piece
FLATNESS = 0.15  # the most variance across a line, as a share of that along it
WIDEST_SPACING = 0.1  # radians; a wider step between beams is a gap
LONE_WEIGHT = 0.5  # of a far return with no neighbours
MAX_RANGE = 50.0
MIN_SURFELS = 8  # fewer are not worth matching


def surfels_of(scan: LidarScan) -> np.ndarray:
    return _extract(scan.angles, scan.ranges, scan.offsets, scan.mount_x, scan.mount_y, min(scan.range_max, MAX_RANGE))


@subkernel
def _gather(angles: np.ndarray, ranges: np.ndarray, offsets: np.ndarray, limit: float, pieces: np.ndarray) -> int:
    """Fills rows of x, y, count and offset, round the lidar."""
    count, first_angle, first_range = 0, 0.0, -1.0
    for beam in range(len(ranges)):
        angle, distance = angles[beam], ranges[beam]
        if not 0.0 < distance <= limit:
            continue
        if abs(angle - first_angle) * distance > PIECE or abs(distance - first_range) > DEPTH_STEP:
            first_angle, first_range = angle, distance
            count += 1
        last = np.uint64(count - 1)  # an unsigned index needs no check for a minus sign
        pieces[last, 0] += distance * math.cos(angle)
        pieces[last, 1] += distance * math.sin(angle)
        pieces[last, 2] += 1.0
        pieces[last, 3] += offsets[beam]
    for piece in range(count):
        share = 1.0 / pieces[piece, 2]
        pieces[piece, 0] *= share
        pieces[piece, 1] *= share
        pieces[piece, 3] *= share
    return count


@subkernel
def _extent(pieces: np.ndarray, centre: int, step: int, end: int, gap: float) -> int:
    """The furthest piece on one side that helps to fit the normal."""
    at = centre
    while at != end:
        other = np.uint64(at + step)
        dx, dy = pieces[other, 0] - pieces[centre, 0], pieces[other, 1] - pieces[centre, 1]
        reach = gap if at == centre else LINE_REACH
        if dx * dx + dy * dy > reach * reach:
            break
        at += step
    return at


@subkernel
def _normal(pieces: np.ndarray, first: int, last: int) -> tuple[float, float]:
    """Of the line through these pieces; zero if they make none."""
    if last - first < 2:
        return 0.0, 0.0
    x = y = xx = xy = yy = 0.0
    for piece in range(np.uint64(first + 1), np.uint64(last + 1)):
        dx, dy = pieces[piece, 0] - pieces[first, 0], pieces[piece, 1] - pieces[first, 1]
        x, y, xx, xy, yy = x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
    share = 1.0 / (last - first + 1)
    x, y = x * share, y * share
    xx, xy, yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
    spread = math.sqrt(0.25 * (xx - yy) ** 2 + xy * xy)
    across, along = 0.5 * (xx + yy) - spread, 0.5 * (xx + yy) + spread
    if across > ROUGHNESS**2 or across >= FLATNESS * along:
        return 0.0, 0.0
    normal_x, normal_y = (xy, across - xx) if xx > yy else (across - yy, xy)
    scale = 1.0 / math.sqrt(normal_x * normal_x + normal_y * normal_y)
    if normal_x * pieces[first, 0] + normal_y * pieces[first, 1] > 0.0:
        scale = -scale
    return normal_x * scale, normal_y * scale


@kernel("f4[:, ::1](f4[::1], f4[::1], f4[::1], f8, f8, f8)")
def _extract(
    angles: np.ndarray, ranges: np.ndarray, offsets: np.ndarray, mount_x: float, mount_y: float, limit: float
) -> np.ndarray:
    pieces = np.zeros((len(ranges), 4))
    count = _gather(angles, ranges, offsets, limit, pieces)
    span, spacing = 1e-6, 0.0
    for beam in range(1, len(ranges)):
        span = max(span, -offsets[beam - 1], -offsets[beam])
        spacing += min(abs(angles[beam] - angles[beam - 1]), WIDEST_SPACING)
    spacing /= max(len(ranges), 1)
    surfels = np.empty((count, 6), np.float32)
    for piece in range(count):
        x, y, returns = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        apart = spacing * math.sqrt(x * x + y * y)
        gap = max(LINE_REACH, GRAZING * apart)
        first, last = _extent(pieces, piece, -1, 0, gap), _extent(pieces, piece, 1, count - 1, gap)
        normal_x, normal_y = _normal(pieces, first, last)
        weight = 2.0 * returns / (1.0 + returns)
        # Where returns lie far apart, each may be any point of a wall seen edge on, and would follow the robot.
        for start in range(max(0, piece - 2), min(piece, count - 3) + 1):
            if normal_x == 0.0 and normal_y == 0.0 and (last - first < 2 or apart > PIECE):
                normal_x, normal_y = _normal(pieces, start, start + 2)
        if normal_x == 0.0 and normal_y == 0.0 and apart > 2 * PIECE:  # only its range is sharp
            normal_x, normal_y, weight = -x * spacing / apart, -y * spacing / apart, LONE_WEIGHT
        surfels[piece, X], surfels[piece, Y] = x + mount_x, y + mount_y
        surfels[piece, NORMAL_X], surfels[piece, NORMAL_Y] = normal_x, normal_y
        surfels[piece, WEIGHT] = weight
        surfels[piece, PHASE] = pieces[piece, 3] / span
    return surfels
