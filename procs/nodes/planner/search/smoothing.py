"""Turns a chain of cells into a smooth line, and thins a line to few waypoints. Coordinates here are in cells."""

import heapq
import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel

_SWEEPS = 12


@subkernel
def _room(clearance: np.ndarray, x: float, y: float) -> float:
    """Clearance between cell centres, so that a point can slide along a wall."""
    column, row = int(x - 0.5), int(y - 0.5)
    right, up = x - 0.5 - column, y - 0.5 - row
    below = clearance[row, column] * (1 - right) + clearance[row, column + 1] * right
    above = clearance[row + 1, column] * (1 - right) + clearance[row + 1, column + 1] * right
    return below * (1 - up) + above * up


@kernel("boolean(uint8[:, ::1], float64[:, ::1], float64[::1], int64, int64)")
def _chord_fits(clearance: np.ndarray, points: np.ndarray, needed: np.ndarray, first: int, last: int) -> bool:
    """Whether the straight line has the room that the points beside it need."""
    x, y = points[first, 0], points[first, 1]
    dx, dy = points[last, 0] - x, points[last, 1] - y
    steps = int(2 * math.hypot(dx, dy)) + 2
    for step in range(1, steps):
        share = step / steps
        at_x, at_y, index = x + share * dx, y + share * dy, first + int(share * (last - first))
        if clearance[int(at_y), int(at_x)] == 0 or _room(clearance, at_x, at_y) < min(needed[index], needed[index + 1]):
            return False
    return True


@kernel("void(uint8[:, ::1], float64[:, ::1], float64[::1])")
def straighten(clearance: np.ndarray, points: np.ndarray, needed: np.ndarray) -> None:
    """Pulls the line taut, leaving each point the clearance that it needs."""
    first, count = 0, len(points)
    while first < count - 2:
        last, reach = first + 1, 2
        while last < count - 1 and reach < 256:
            candidate = min(first + reach, count - 1)
            if _chord_fits(clearance, points, needed, first, candidate):
                last = candidate
            elif candidate > last + 12:
                break
            reach += 1 + reach // 8
        for index in range(first + 1, last):
            share = (index - first) / (last - first)
            for axis in range(2):
                points[index, axis] = points[first, axis] + share * (points[last, axis] - points[first, axis])
        first = last


@kernel("void(uint8[:, ::1], float64[:, ::1], float64[::1])")
def round_corners(clearance: np.ndarray, points: np.ndarray, needed: np.ndarray) -> None:
    for _ in range(_SWEEPS):
        for index in range(1, len(points) - 1):
            x = (points[index - 1, 0] + points[index + 1, 0]) / 2
            y = (points[index - 1, 1] + points[index + 1, 1]) / 2
            if clearance[int(y), int(x)] and _room(clearance, x, y) >= needed[index]:
                points[index, 0], points[index, 1] = x, y


@kernel("Tuple((float64, int64))(float64[:, ::1], int64, int64)")
def _farthest(points: np.ndarray, first: int, last: int) -> tuple[float, int]:
    """The point between two others that strays most from the segment joining them, and by how much."""
    dx, dy = points[last, 0] - points[first, 0], points[last, 1] - points[first, 1]
    most, which = -1.0, first
    for index in range(first + 1, last):
        x, y = points[index, 0] - points[first, 0], points[index, 1] - points[first, 1]
        along = min(1.0, max(0.0, (x * dx + y * dy) / (dx * dx + dy * dy + 1e-12)))
        stray = math.hypot(x - along * dx, y - along * dy)
        if stray > most:
            most, which = stray, index
    return most, which


def thin(
    clearance: np.ndarray, points: np.ndarray, needed: np.ndarray, limit: int, tolerance: float
) -> list[int] | None:
    """Indices of at most `limit` points, with both ends, whose chords all keep the needed clearance, or None.

    Further points are kept, worst first, while the limit allows and the line strays by more than `tolerance`.
    """
    kept = {0, len(points) - 1}
    chords: list[tuple[bool, float, int, int, int]] = []

    def consider(first: int, last: int) -> None:
        if last > first + 1:
            stray, index = _farthest(points, first, last)
            fits = _chord_fits(clearance, points, needed, first, last)
            if stray > tolerance or not fits:
                heapq.heappush(chords, (fits, -stray, first, index, last))

    consider(0, len(points) - 1)
    while chords and len(kept) < limit:
        _, _, first, index, last = heapq.heappop(chords)
        kept.add(index)
        consider(first, index)
        consider(index, last)
    return sorted(kept) if not chords or chords[0][0] else None
