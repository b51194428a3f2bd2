"""Exhaustive search for where some points lie best on others, within a window of shifts and turns."""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel

MAX_POINTS = 1000  # their scores must fit 16 bits
_ON, _BESIDE, _DIAGONAL = 60, 40, 25


@subkernel
def _rasterise(targets: np.ndarray, x: float, y: float, cell: float, half: int) -> np.ndarray:
    raster = np.zeros((2 * half + 1, 2 * half + 1), np.uint16)
    for i in range(len(targets)):
        column = math.floor((targets[i, 0] - x) / cell + 0.5) + half
        row = math.floor((targets[i, 1] - y) / cell + 0.5) + half
        if 0 < column < 2 * half and 0 < row < 2 * half:
            for up in range(-1, 2):
                for right in range(-1, 2):
                    value = _DIAGONAL if up and right else _BESIDE if up or right else _ON
                    raster[row + up, column + right] = max(raster[row + up, column + right], value)
    return raster


@kernel("f4[:, :, ::1](f4[:, ::1], f4[:, ::1], UniTuple(f8, 3), f8, i8, f8, i8, f8)")
def correlate(
    targets: np.ndarray,
    points: np.ndarray,
    centre: tuple[float, float, float],
    cell: float,
    shifts: int,
    turn_step: float,
    turns: int,
    reach: float,
) -> np.ndarray:
    """For each shift `[row, column]`, the best score from 0 to 1 and its heading. Points past `reach` are left out."""
    width, half = 2 * shifts + 1, int(reach / cell) + shifts + 2
    raster = _rasterise(targets, centre[0], centre[1], cell, half)
    best, sums = np.zeros((2, width, width), np.float32), np.zeros((width, width), np.uint16)
    for turn in range(-turns, turns + 1):
        heading = centre[2] + turn * turn_step
        cos, sin, used = math.cos(heading) / cell, math.sin(heading) / cell, 0
        for i in range(min(len(points), MAX_POINTS)):
            x, y = points[i, 0], points[i, 1]
            if not x * x + y * y <= reach * reach:
                continue
            used += 1
            # Unsigned indices spare the check for negative ones, which lets the inner loop run as vectors.
            left = np.uint64(math.floor(cos * x - sin * y + 0.5) + half - shifts)
            bottom = np.uint64(math.floor(sin * x + cos * y + 0.5) + half - shifts)
            for row in range(np.uint64(width)):
                for column in range(np.uint64(width)):
                    sums[row, column] += raster[bottom + np.uint64(row), left + np.uint64(column)]
        for row in range(width):
            for column in range(width):
                score = sums[row, column] / (_ON * max(used, 1))
                sums[row, column] = 0
                if score > best[0, row, column]:
                    best[0, row, column], best[1, row, column] = score, heading
    return best
