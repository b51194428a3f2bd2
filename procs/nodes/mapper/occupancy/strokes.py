"""The geometry of strokes: the cells that one covers, and the beams that a mirror ends."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from protocol.geometry import Transform
from protocol.messages import Stroke

PIECE_CELLS = 32  # a segment is rasterised in pieces of this length, so that the work grows with its length alone
MIN_RADIUS_CELLS = 0.71  # leaves no diagonal gap


def cells_under(stroke: Stroke, resolution: float, low: tuple[int, int], high: tuple[int, int]) -> np.ndarray:
    """Rows of column and row of the map, from `low` to `high` inclusive."""
    radius, found = max(stroke.width / 2 / resolution, MIN_RADIUS_CELLS), [np.empty((0, 2), np.intp)]
    for start, end in _pieces(
        np.array(stroke.points) / resolution - 0.5, np.subtract(low, radius), np.add(high, radius)
    ):
        first = np.maximum(np.ceil(np.minimum(start, end) - radius), low).astype(int)
        last = np.minimum(np.floor(np.maximum(start, end) + radius), high).astype(int)
        if (first <= last).all():
            cells, along = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1).T, end - start
            share = np.clip((cells - start) @ along / (along @ along + 1e-12), 0, 1)
            found.append(cells[np.hypot(*(cells - start - share[:, None] * along).T) <= radius])
    return np.concatenate(found)


def ended_at_mirrors(angles: np.ndarray, ranges: np.ndarray, lidar: Transform, mirrors: Iterable[Stroke]) -> np.ndarray:
    """The ranges, with each beam that would cross a mirror ending on it. One with no return there becomes invalid."""
    along_x, along_y = np.cos(angles + lidar[2]), np.sin(angles + lidar[2])
    for mirror in mirrors:
        for (x0, y0), (x1, y1) in itertools.pairwise(mirror.points):
            to_x, to_y, dx, dy = x0 - lidar[0], y0 - lidar[1], x1 - x0, y1 - y0
            with np.errstate(all="ignore"):
                scale = 1 / (along_x * dy - along_y * dx)
                distance, share = (to_x * dy - to_y * dx) * scale, (to_x * along_y - to_y * along_x) * scale
            crosses = (distance > 0) & (distance < ranges) & (share >= 0) & (share <= 1)
            ranges = np.where(crosses, np.where(np.isinf(ranges), np.nan, distance), ranges)
    return ranges.astype(np.float32)


def _pieces(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Short pieces of the line through the points, but for those that lie outside a box."""
    for start, end in itertools.pairwise(points if len(points) > 1 else points[[0, 0]]):
        stops = np.linspace(start, end, 2 + int(math.dist(start, end) / PIECE_CELLS))
        inside = (np.maximum(stops[:-1], stops[1:]) >= low) & (np.minimum(stops[:-1], stops[1:]) <= high)
        for piece in np.flatnonzero(inside.all(axis=1)):
            yield stops[piece], stops[piece + 1]
