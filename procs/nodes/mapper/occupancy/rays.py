"""Bresenham ray tracing into log-odds cells.

A ray is a row of its end cell's column and row, and its guard: over that many cells before the end it runs too close
to its own wall to say that an occupied cell is free. A ray without a return has the guard OPEN.
"""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel

HIT, MISS = 14, 3
LOWEST, HIGHEST = -30, 60
LOWEST_BESIDE_WALL = -6  # one hit outweighs any number of rays that only grazed a cell
OPEN = -1
WALL_DEPTH = 1.5  # cells
MAX_GUARD = 30
MIN_SILENT_BEAMS, MIN_SILENT_ANGLE = 8, 0.1  # shorter runs without a return are chance
MAX_OPEN_RANGE = 3.0
OPEN_MARGIN = 0.3

# What becomes of each value of a cell, by its byte.
_VALUES = np.arange(256).astype(np.int8).astype(int)
_CROSSED = np.maximum(_VALUES - MISS, LOWEST).astype(np.int8)
_GRAZED = (_VALUES - ((_VALUES > LOWEST_BESIDE_WALL) & (_VALUES <= 0))).astype(np.int8)


@subkernel
def _guard(angles: np.ndarray, ranges: np.ndarray, beam: int) -> int:
    """The more slanted the surface, the longer a beam runs beside it."""
    slant = math.inf
    for other in (beam - 2, beam - 1, beam + 1, beam + 2):
        if 0 <= other < len(ranges):
            here = abs(ranges[other] - ranges[beam]) / (abs(angles[other] - angles[beam]) * ranges[beam] + 1e-6)
            if here < slant:
                slant = here
    return int(min(WALL_DEPTH * (1.0 + 1.5 * slant), MAX_GUARD))


@subkernel
def _open_ranges(angles: np.ndarray, ranges: np.ndarray, range_max: float, reaches: np.ndarray) -> None:
    """How far beams without a return are taken as free. A black wall may span the returns on either side of them."""
    count, limit = len(ranges), min(0.5 * range_max, MAX_OPEN_RANGE)
    spacing = abs((angles[count // 2] - angles[count // 2 - 1] + math.pi) % math.tau - math.pi)
    whole_turn = spacing * count > 5.5
    start = 0
    while whole_turn and start < count and not 0.0 < ranges[start] <= range_max:
        start += 1
    before, silent = -1, 0
    for step in range(count + 1):
        after = (start + step) % count
        ends = step == count and (not whole_turn or start == count)
        if not ends and not 0.0 < ranges[after] <= range_max:
            silent += ranges[after] > range_max
            continue
        if silent >= MIN_SILENT_BEAMS and silent * spacing >= MIN_SILENT_ANGLE:
            first = (start + before) % count
            near, far = ranges[first] if before >= 0 else math.inf, math.inf if ends else ranges[after]
            for between in range(before + 1, step):
                beam = (start + between) % count
                if before < 0 or ends or (step - before) * spacing > 3.0:
                    chord = limit + OPEN_MARGIN if min(near, far) > 0.7 * range_max else 0.0
                else:
                    sweep, part = angles[after] - angles[first], angles[beam] - angles[first]
                    chord = near * far * math.sin(sweep) / (near * math.sin(part) + far * math.sin(sweep - part))
                if ranges[beam] > range_max:
                    reaches[beam] = min(chord - OPEN_MARGIN, limit)
        before, silent = step, 0


@kernel("Tuple((i4[:, ::1], i8, i8, i8, i8, i8))(f4[::1], f4[::1], f8, f8, f8, f8, f8)")
def aim(
    angles: np.ndarray, ranges: np.ndarray, range_max: float, x: float, y: float, theta: float, resolution: float
) -> tuple[np.ndarray, int, int, int, int, int]:
    """The rays from a lidar at this pose, the lowest and highest column and row that they touch, and their cells."""
    rays, reaches = np.zeros((len(ranges), 3), np.int32), np.zeros(len(ranges))
    if len(ranges) >= MIN_SILENT_BEAMS:
        _open_ranges(angles, ranges, range_max, reaches)
    left = right = column = math.floor(x / resolution)
    bottom = top = row = math.floor(y / resolution)
    count = cells = 0
    for beam in range(len(ranges)):
        returned = 0.0 < ranges[beam] <= range_max
        distance = ranges[beam] if returned else reaches[beam]
        if not distance > 0.0:
            continue
        end_column = math.floor((x + distance * math.cos(theta + angles[beam])) / resolution)
        end_row = math.floor((y + distance * math.sin(theta + angles[beam])) / resolution)
        rays[count, 0], rays[count, 1] = end_column, end_row
        rays[count, 2] = _guard(angles, ranges, beam) if returned else OPEN
        left, right, bottom, top = (
            min(left, end_column),
            max(right, end_column),
            min(bottom, end_row),
            max(top, end_row),
        )
        cells += max(abs(end_column - column), abs(end_row - row)) + 1
        count += 1
    return rays[:count], left, bottom, right, top, cells


@kernel("void(i1[::1], i8, i8, i8, i8, i4[:, ::1])")
def trace(cells: np.ndarray, width: int, start: int, column: int, row: int, rays: np.ndarray) -> None:
    """Paints rays from the cell (`column`, `row`), which is `cells[start]`. They must all end inside the grid."""
    for ray in range(len(rays)):
        across, up, guard = rays[ray, 0] - column, rays[ray, 1] - row, rays[ray, 2]
        long, short, ahead, aside = abs(across), abs(up), 1 if across > 0 else -1, width if up > 0 else -width
        if short > long:
            long, short, ahead, aside = short, long, aside, ahead
        # Bresenham's error term, in 32-bit fixed point: its carry is the steps aside, so the loops need no branch.
        unit = 2.0**32 / max(long, 1)
        along, error, slope = start, int((long - 1 - long // 2) * unit) + 1, int(short * unit) + 1
        unguarded = 0 if guard == OPEN else max(0, long - guard)
        for _ in range(unguarded):
            at = np.uint64(along + (error >> 32) * aside)  # unsigned, which spares the check for a negative index
            cells[at] = _CROSSED[np.uint8(cells[at])]
            along, error = along + ahead, error + slope
        for _ in range(long - unguarded):
            at = np.uint64(along + (error >> 32) * aside)
            if guard != OPEN:
                cells[at] = _GRAZED[np.uint8(cells[at])]
            elif cells[at] > 0:
                break
            elif cells[at] == 0:
                cells[at] = -1
            along, error = along + ahead, error + slope
    for ray in range(len(rays)):
        if rays[ray, 2] != OPEN:
            at = np.uint64(start + (rays[ray, 1] - row) * width + rays[ray, 0] - column)
            cells[at] = min(cells[at] + HIT, HIGHEST) or 1


@kernel("i8(i1[:, ::1], i8, i8, i8, i8, i4[:, ::1])")
def count_news(cells: np.ndarray, left: int, bottom: int, column: int, row: int, rays: np.ndarray) -> int:
    """How many returns contradict the grid: they passed through a wall, or ended well inside free space."""
    news = 0
    for ray in range(len(rays)):
        across, up, guard = rays[ray, 0] - column, rays[ray, 1] - row, rays[ray, 2]
        if guard == OPEN:
            continue
        end_row, end_column, long = rays[ray, 1] - bottom, rays[ray, 0] - left, max(abs(across), abs(up))
        wall_near = False
        for near in range(9):
            wall_near |= cells[end_row + near // 3 - 1, end_column + near % 3 - 1] > 0
        crossed = False
        for step in range(long - guard - 2):
            crossed |= cells[row - bottom + round(up * step / long), column - left + round(across * step / long)] > 0
        news += crossed or not wall_near
    return news
