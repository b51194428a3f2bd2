"""Kernels that sort the mapper's cells into kinds, and measure the room round each."""

import math

import numpy as np

from bridges.compiler.jit import kernel
from protocol.grid import FREE, OCCUPIED

UNKNOWN, FLOOR, SOLID = 0, 1, 2


@kernel("UniTuple(int64, 5)(int8[:, ::1], uint8[:, ::1], int64, int64)")
def paste(log_odds: np.ndarray, kinds: np.ndarray, row: int, column: int) -> tuple[int, int, int, int, int]:
    """Returns the rows and columns in which floor came or went, as two half-open ranges, and the floor gained."""
    low, high, left, right, gained = kinds.shape[0], 0, kinds.shape[1], 0, 0
    for r in range(log_odds.shape[0]):
        source, target = log_odds[r], kinds[row + r, column:]
        for c in range(len(source)):
            kind = FLOOR * (source[c] <= FREE) + SOLID * (source[c] >= OCCUPIED)
            if kind != target[c]:
                if kind == FLOOR or target[c] == FLOOR:
                    gained += 1 if kind == FLOOR else -1
                    low, high = min(low, row + r), row + r + 1
                    left, right = min(left, column + c), max(right, column + c + 1)
                target[c] = kind
    return low, high, left, right, gained


@kernel("void(boolean[:, ::1], uint8[:, ::1], float64, int64)")
def measure(closed: np.ndarray, clearance: np.ndarray, cell_cm: float, limit_cm: int) -> None:
    """Centimetres from each cell's centre to the edge of the nearest closed cell of the window, up to the limit."""
    height, width = closed.shape
    far = int(limit_cm / cell_cm) + 2
    for r in range(height):
        row, below = clearance[r], clearance[r - 1]
        for c in range(width):
            row[c] = 0 if closed[r, c] else min(far, below[c] + 1) if r else far
    for r in range(height - 2, -1, -1):
        row, above = clearance[r], clearance[r + 1]
        for c in range(width):
            row[c] = min(row[c], above[c] + 1)
    # Squared distances in half cells: first straight up or down, then by way of each column to the side.
    # Each loop runs over a whole row with no branch, so that it takes many cells in one instruction.
    upright, best = np.zeros(width + 2 * far, np.int32), np.zeros(width, np.int32)
    for c in range(len(upright)):
        upright[c] = 4 * far * far
    for r in range(height):
        row, middle, most = clearance[r], upright[far:], 0
        for c in range(width):
            middle[c] = best[c] = max(0, 2 * row[c] - 1) ** 2
            most = max(most, row[c])
        for aside in range(1, most):
            left, right, squared = upright[far - aside :], upright[far + aside :], np.int32((2 * aside - 1) ** 2)
            for c in range(width):
                best[c] = min(best[c], np.int32(min(left[c], right[c]) + squared))
        for c in range(width):
            row[c] = min(limit_cm, np.int32(math.sqrt(best[c]) * cell_cm / 2 + 0.5))
