"""Polygons and lines as cells."""

import numpy as np

from protocol.barriers import Barrier, Shape


def fill(mask: np.ndarray, corners: np.ndarray) -> None:
    """Sets the cells inside a polygon, given in cells, and those under its outline: a sliver is a barrier too."""
    size = np.array(mask.shape[::-1])
    left, low = np.clip(corners.min(axis=0), 0, size).astype(int)
    right, high = np.clip(corners.max(axis=0) + 1, 0, size).astype(int)
    crossings = np.zeros((high - low, right - left + 1), bool)
    y = np.arange(low, high) + 0.5
    for (x0, y0), (x1, y1) in zip(corners.tolist(), np.roll(corners, -1, axis=0).tolist(), strict=True):
        rows = np.flatnonzero((y < y0) != (y < y1))
        x = x0 + (y[rows] - y0) / (y1 - y0 or 1.0) * (x1 - x0)
        crossings[rows, np.clip(x + 0.5 - left, 0, right - left).astype(int)] ^= True
    mask[low:high, left:right] |= np.logical_xor.accumulate(crossings, axis=1)[:, :-1]
    draw_line(mask, np.vstack([corners, corners[:1]]))


def draw_line(mask: np.ndarray, points: np.ndarray) -> None:
    """Sets the cells under the line through these points, given in cells."""
    line = Barrier(Shape("drawn wall", "", tuple(map(tuple, points.tolist())))).outline_near(0j, sum(mask.shape), 0.5)
    inside = line[(line.real >= 0) & (line.real < mask.shape[1]) & (line.imag >= 0) & (line.imag < len(mask))]
    mask[inside.imag.astype(int), inside.real.astype(int)] = True
