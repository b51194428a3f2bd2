"""Turns a scan into rays, and traces them into log-odds cells (Bresenham).

A ray is a row of its end cell's column and row, and its guard: over that many cells before the end it runs too close
to its own wall to say that an occupied cell is free. A negative guard marks one of the other kinds of row.
"""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.nodes.mapper.occupancy.log_odds import (
    AFTER_CROSSING,
    AFTER_GRAZING,
    AFTER_HIT,
    AFTER_INFERENCE,
    AFTER_SILENCE,
)
from protocol.grid import DRAWN, MOVABLE

OPEN = -1  # a beam with no return, over what is taken as free floor
SILENT = -2  # a beam with no return, which only shows that something movable has gone
BETWEEN = -3  # no beam: a cell of wall between two returns

# Surfaces. Lengths are in cells unless they end in _M.
PIECE = 0.5  # neighbouring returns are averaged over this width
PIECE_DEPTH_M = 0.06  # unless their ranges differ by more
ROUGHNESS_M = 0.035  # the most that a piece of a flat surface lies off the line between its neighbours
MAX_GAP_M, MAX_GAP_BEAMS = 1.5, 3  # between neighbouring returns on one flat surface
MAX_FILL_M = 0.6  # such a gap is taken as wall only if no door could hide in it
# A cell is wall if its centre is, so a return counts this far behind its surface. Otherwise walls gain a cell.
DEPTH = 0.5
GUARD_FLAT, GUARD_ROUGH, GUARD_PER_SLANT, MAX_GUARD = 0.3, 1.0, 1.7, 30

# Beams with no return.
MIN_SILENT_RUN = 3  # shorter runs are chance
MIN_OPEN_RUN, MIN_OPEN_ANGLE = 8, 0.1  # narrower ones show no new floor
MAX_OPEN_RANGE_M = 3.0
OPEN_MARGIN_M = 0.02  # short of where a black wall may stand
FAR_SHARE = 0.7  # of the lidar's range: a wall that ends there has only passed out of range
WHOLE_TURN = 5.5  # radians
LONE_SHARE = 0.12  # of a whole turn: so few returns come from lone things, such as pillars, in the open

# Rays that contradict the grid.
NEWS_GUARD = 3  # cells before its end, besides its guard, in which a ray may pass a wall
RUN_GAP = 3.5  # cells between the places where neighbouring rays pass one thing

_X, _Y, _RANGE, _ANGLE, _FIRST, _LAST, _NORMAL_X, _NORMAL_Y, _DEPTH = range(9)


@subkernel
def _gather(angles: np.ndarray, ranges: np.ndarray, range_max: float, width: float, pieces: np.ndarray) -> int:
    """Averages neighbouring returns into pieces of surface, in the lidar's frame. Returns how many."""
    count = returns = 0
    first_angle = first_range = 0.0
    for beam in range(len(ranges)):
        angle, distance = angles[beam], ranges[beam]
        if not 0.0 < distance <= range_max:
            continue
        if not count or abs(angle - first_angle) * distance > width or abs(distance - first_range) > PIECE_DEPTH_M:
            first_angle, first_range, returns = angle, distance, 0
            pieces[count, _FIRST] = beam
            count += 1
        returns += 1
        pieces[count - 1, _RANGE] += (distance - pieces[count - 1, _RANGE]) / returns
        pieces[count - 1, _ANGLE] += (angle - pieces[count - 1, _ANGLE]) / returns
        pieces[count - 1, _LAST] = beam
    for piece in range(count):
        pieces[piece, _X] = pieces[piece, _RANGE] * math.cos(pieces[piece, _ANGLE])
        pieces[piece, _Y] = pieces[piece, _RANGE] * math.sin(pieces[piece, _ANGLE])
    return count


@subkernel
def _adjoins_next(pieces: np.ndarray, piece: int) -> bool:
    dx, dy = pieces[piece + 1, _X] - pieces[piece, _X], pieces[piece + 1, _Y] - pieces[piece, _Y]
    return bool(pieces[piece + 1, _FIRST] - pieces[piece, _LAST] <= MAX_GAP_BEAMS and dx * dx + dy * dy < MAX_GAP_M**2)


@subkernel
def _fit_surfaces(pieces: np.ndarray, count: int, depth: float) -> None:
    """Gives each piece that lies in line with its neighbours a normal, away from the lidar, and a shift along it."""
    for piece in range(1, count - 1):
        if not (_adjoins_next(pieces, piece - 1) and _adjoins_next(pieces, piece)):
            continue
        x, y, left_x, left_y = pieces[piece, _X], pieces[piece, _Y], pieces[piece - 1, _X], pieces[piece - 1, _Y]
        normal_x, normal_y = left_y - pieces[piece + 1, _Y], pieces[piece + 1, _X] - left_x
        scale = math.copysign(1.0 / math.sqrt(normal_x**2 + normal_y**2 + 1e-12), normal_x * x + normal_y * y)
        off_line = ((left_x - x) * normal_x + (left_y - y) * normal_y) * scale
        if abs(off_line) < ROUGHNESS_M:
            pieces[piece, _NORMAL_X], pieces[piece, _NORMAL_Y] = normal_x * scale, normal_y * scale
            pieces[piece, _DEPTH] = depth + off_line * 2 / 3  # to the mean of the three


@subkernel
def _guard(pieces: np.ndarray, count: int, piece: int) -> int:
    """The more slanted the surface, the longer a beam runs beside it."""
    x, y, normal_x, normal_y = pieces[piece, _X], pieces[piece, _Y], pieces[piece, _NORMAL_X], pieces[piece, _NORMAL_Y]
    if normal_x or normal_y:
        slant = abs(normal_x * y - normal_y * x) / (normal_x * x + normal_y * y + 1e-6)
        return int(min(GUARD_FLAT + GUARD_PER_SLANT * slant, MAX_GUARD))
    slant = math.inf
    for other in range(max(0, piece - 2), min(count, piece + 3)):
        if other != piece:
            across = abs(pieces[other, _ANGLE] - pieces[piece, _ANGLE]) * pieces[piece, _RANGE]
            slant = min(slant, abs(pieces[other, _RANGE] - pieces[piece, _RANGE]) / (across + 1e-6))
    return int(min(GUARD_ROUGH + GUARD_PER_SLANT * slant, MAX_GUARD))


@subkernel
def _open_ranges(angles: np.ndarray, ranges: np.ndarray, range_max: float, limit: float, reaches: np.ndarray) -> None:
    """How far each beam without a return is taken as free. Negative: no floor, but it is not silent by chance.

    A black wall may span the returns on either side of a run of such beams, so they stop at the line between those.
    """
    count = len(ranges)
    spacing = abs((angles[count // 2] - angles[count // 2 - 1] + math.pi) % math.tau - math.pi)
    whole_turn = spacing * count > WHOLE_TURN
    start = returns = 0
    for beam in range(count):
        returns += not ranges[beam] > range_max
    while whole_turn and start < count and not 0.0 < ranges[start] <= range_max:
        start += 1
    before, silent = -1, 0
    for step in range(count + 1):
        after = (start + step) % count
        ends = step == count and (not whole_turn or start == count)
        if not ends and not 0.0 < ranges[after] <= range_max:
            silent += ranges[after] > range_max
            continue
        if silent >= MIN_SILENT_RUN:
            first, width = (start + before) % count, (step - before) * spacing
            near, far = ranges[first] if before >= 0 else math.inf, math.inf if ends else ranges[after]
            for between in range(before + 1, step):
                beam = (start + between) % count
                if silent < MIN_OPEN_RUN or silent * spacing < MIN_OPEN_ANGLE:
                    reach = 0.0
                elif whole_turn and returns < LONE_SHARE * count:
                    reach = limit
                elif before < 0 or ends or width > math.pi:
                    in_the_open = min(near, far) > FAR_SHARE * range_max or width > WHOLE_TURN
                    reach = limit if in_the_open else 0.0
                else:
                    sweep, part = angles[after] - angles[first], angles[beam] - angles[first]
                    chord = near * far * math.sin(sweep) / (near * math.sin(part) + far * math.sin(sweep - part))
                    reach = min(chord - OPEN_MARGIN_M, limit)
                if ranges[beam] > range_max:
                    reaches[beam] = reach if reach > 0.0 else -1.0
        before, silent = step, 0


@subkernel
def _put(rays: np.ndarray, count: int, column: float, row: float, guard: int) -> int:
    rays[count, 0], rays[count, 1], rays[count, 2] = math.floor(column), math.floor(row), guard
    return count + 1


@kernel("Tuple((i4[:, ::1], i8, i8, i8, i8, i8))(f4[::1], f4[::1], f8, f8, f8, f8, f8)")
def aim(
    angles: np.ndarray, ranges: np.ndarray, range_max: float, x: float, y: float, theta: float, resolution: float
) -> tuple[np.ndarray, int, int, int, int, int]:
    """The rays from a lidar at this pose, the lowest and highest column and row that they touch, and their cells."""
    pieces, reaches = np.zeros((len(ranges), 9)), np.zeros((1, len(ranges)))[0]
    returns = _gather(angles, ranges, range_max, PIECE * resolution, pieces)
    _fit_surfaces(pieces, returns, DEPTH * resolution)
    limit = min(0.5 * range_max, MAX_OPEN_RANGE_M)
    if len(ranges) >= MIN_OPEN_RUN:
        _open_ranges(angles, ranges, range_max, limit, reaches)

    # One ray to each piece, and the cells between it and the one before where both lie on one flat surface.
    most_steps = int(1.5 * MAX_FILL_M / resolution) + 2
    rays, count = np.empty((2 * len(ranges) + returns * most_steps, 3), np.int32), 0
    x, y, cos, sin = x / resolution, y / resolution, math.cos(theta) / resolution, math.sin(theta) / resolution
    last_x, last_y, last_flat = 0.0, 0.0, False
    for piece in range(returns):
        ahead = pieces[piece, _X] + pieces[piece, _DEPTH] * pieces[piece, _NORMAL_X]
        aside = pieces[piece, _Y] + pieces[piece, _DEPTH] * pieces[piece, _NORMAL_Y]
        end_x, end_y = x + cos * ahead - sin * aside, y + sin * ahead + cos * aside
        flat = pieces[piece, _NORMAL_X] != 0.0 or pieces[piece, _NORMAL_Y] != 0.0
        dx, dy = end_x - last_x, end_y - last_y
        filled = flat and last_flat and (dx * dx + dy * dy) * resolution**2 < MAX_FILL_M**2
        steps = int(abs(dx) + abs(dy)) + 1 if filled else 0
        for step in range(1, steps):
            count = _put(rays, count, last_x + dx * step / steps, last_y + dy * step / steps, BETWEEN)
        count = _put(rays, count, end_x, end_y, _guard(pieces, returns, piece))
        last_x, last_y, last_flat = end_x, end_y, flat

    for beam in range(len(ranges)):
        if reaches[beam]:
            cos, sin = math.cos(theta + angles[beam]) / resolution, math.sin(theta + angles[beam]) / resolution
            if reaches[beam] > 0.0:
                count = _put(rays, count, x + reaches[beam] * cos, y + reaches[beam] * sin, OPEN)
            if reaches[beam] < limit:
                count = _put(rays, count, x + limit * cos, y + limit * sin, SILENT)

    left = right = column = math.floor(x)
    bottom = top = row = math.floor(y)
    cells = 0
    for ray in range(count):
        left, right = min(left, rays[ray, 0]), max(right, rays[ray, 0])
        bottom, top = min(bottom, rays[ray, 1]), max(top, rays[ray, 1])
        cells += 1 if rays[ray, 2] == BETWEEN else max(abs(rays[ray, 0] - column), abs(rays[ray, 1] - row)) + 1
    return rays[:count], left, bottom, right, top, cells


@kernel("void(i1[::1], i8, i8, i8, i8, i4[:, ::1])")
def trace(cells: np.ndarray, width: int, start: int, column: int, row: int, rays: np.ndarray) -> None:
    """Paints rays from the cell (`column`, `row`), which is `cells[start]`. They must all end inside the grid.

    A cell gains at most one hit from a scan, and then loses nothing to it. So a thin leg outlasts the beams that pass
    beside it, and a walker, who is in no cell for long, leaves no mark on known floor.
    """
    hits = np.empty((len(rays), 2), np.int32)  # where each ray ends, and what a hit makes of that cell
    for ray in range(len(rays)):
        hits[ray, 0] = start + (rays[ray, 1] - row) * width + rays[ray, 0] - column
        hits[ray, 1] = AFTER_HIT[np.uint8(cells[hits[ray, 0]])]
    for ray in range(len(rays)):
        across, up, guard = rays[ray, 0] - column, rays[ray, 1] - row, rays[ray, 2]
        if guard == BETWEEN:
            cells[hits[ray, 0]] = AFTER_INFERENCE[np.uint8(cells[hits[ray, 0]])]
            continue
        long, short, ahead, aside = abs(across), abs(up), 1 if across > 0 else -1, width if up > 0 else -width
        if short > long:
            long, short, ahead, aside = short, long, aside, ahead
        # Bresenham's error term, in 32-bit fixed point: its carry is the steps aside, so the loops need no branch.
        unit = 2.0**32 / max(long, 1)
        along, error, slope = start, int((long - 1 - long // 2) * unit) + 1, int(short * unit) + 1
        unguarded = 0 if guard < 0 else max(0, long - guard)
        for _ in range(unguarded):
            at = np.uint64(along + (error >> 32) * aside)  # unsigned, which spares the check for a negative index
            cells[at] = AFTER_CROSSING[np.uint8(cells[at])]
            along, error = along + ahead, error + slope
        for _ in range(long - unguarded):
            at = np.uint64(along + (error >> 32) * aside)
            value = cells[at]
            if guard >= 0:
                cells[at] = AFTER_GRAZING[np.uint8(value)]
            elif 0 < value < MOVABLE or value == DRAWN or (value == 0 and guard == SILENT):
                break
            else:
                cells[at] = AFTER_SILENCE[np.uint8(value)]
                if value > 0:
                    guard = SILENT  # no new floor behind what may still be there
            along, error = along + ahead, error + slope
    for ray in range(len(rays)):
        if rays[ray, 2] >= 0:
            cells[hits[ray, 0]] = hits[ray, 1]


def count_news(cells: np.ndarray, left: int, bottom: int, column: int, row: int, rays: np.ndarray) -> int:
    """How many rays contradict the grid: they pass through what they would clear, or end away from any wall."""
    return count_contradictions(cells, left, bottom, column, row, rays, 0.0)


@kernel("i8(i1[:, ::1], i8, i8, i8, i8, i4[:, ::1], f8)")
def count_contradictions(
    cells: np.ndarray, left: int, bottom: int, column: int, row: int, rays: np.ndarray, min_span: float
) -> int:
    """As `count_news`, but passing through counts only where a run of rays passes a thing of `min_span` cells."""
    total = uncounted = 0
    first_x = first_y = last_x = last_y = -math.inf
    for ray in range(len(rays)):
        across, up, guard = rays[ray, 0] - column, rays[ray, 1] - row, rays[ray, 2]
        if guard == BETWEEN:
            continue
        end_row, end_column, long = rays[ray, 1] - bottom, rays[ray, 0] - left, max(abs(across), abs(up))
        wall_near = guard < 0
        for near in range(9):
            wall_near |= cells[end_row + near // 3 - 1, end_column + near % 3 - 1] > 0
        total += not wall_near
        x, y, step_x, step_y = column - left + 0.5, row - bottom + 0.5, across / max(long, 1), up / max(long, 1)
        for _ in range(long - max(guard, 0) - NEWS_GUARD if wall_near else 0):
            value = cells[np.uint64(y), np.uint64(x)]
            if value > 0:
                if value != DRAWN and (guard >= 0 or value >= MOVABLE):
                    if abs(x - last_x) + abs(y - last_y) > RUN_GAP:
                        first_x, first_y, uncounted = x, y, 0
                    last_x, last_y, uncounted = x, y, uncounted + 1
                    if abs(x - first_x) + abs(y - first_y) >= min_span:
                        total, uncounted = total + uncounted, 0
                break
            x, y = x + step_x, y + step_y
    return total
