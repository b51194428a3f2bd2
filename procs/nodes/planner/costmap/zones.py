"""Polygons as cells."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from protocol.geometry import Point


def fill(mask: np.ndarray, corners: np.ndarray) -> None:
    """Sets the cells inside a polygon, given in cells, and those under its outline: a sliver is a barrier too."""
    size = np.array(mask.shape[::-1])
    left, low = np.clip(corners.min(axis=0), 0, size).astype(int)
    right, high = np.clip(corners.max(axis=0) + 1, 0, size).astype(int)
    crossings = np.zeros((high - low, right - left + 1), bool)
    y = np.arange(low, high) + 0.5
    for (x0, y0), (x1, y1) in _edges(corners.tolist()):
        rows = np.flatnonzero((y < y0) != (y < y1))
        x = x0 + (y[rows] - y0) / (y1 - y0 or 1.0) * (x1 - x0)
        crossings[rows, np.clip(x + 0.5 - left, 0, right - left).astype(int)] ^= True
        _draw_line(mask, x0, y0, x1, y1)
        _draw_line(mask.T, y0, x0, y1, x1)
    mask[low:high, left:right] |= np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _draw_line(mask: np.ndarray, x0: float, y0: float, x1: float, y1: float) -> None:
    """One cell in each column that the line crosses."""
    low, high = min(x0, x1), max(x0, x1)
    columns = np.arange(max(0, math.floor(low)), min(mask.shape[1], math.floor(high) + 1))
    rows = np.floor(y0 + (np.clip(columns + 0.5, low, high) - x0) / (x1 - x0 or 1.0) * (y1 - y0)).astype(int)
    inside = (rows >= 0) & (rows < len(mask))
    mask[rows[inside], columns[inside]] = True


def _edges(corners: Sequence[Point]) -> Iterator[tuple[Point, Point]]:
    return zip(corners, (*corners[1:], corners[0]), strict=True)
