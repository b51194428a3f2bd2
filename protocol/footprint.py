"""The robot's outline, in the base frame."""

import math
from collections.abc import Sequence

import numpy as np

from protocol.geometry import Point


class Footprint:
    """A circle round the base's origin or, when corners are given, a polygon that contains it."""

    def __init__(self, radius: float, polygon: Sequence[Point] = ()) -> None:
        self.corners = np.array(polygon, dtype=np.float64).reshape(-1, 2)
        self.is_circle = len(self.corners) == 0
        if self.is_circle:
            self.inner_radius = self.outer_radius = self.half_width = self.front = self.rear = radius
            return
        self._edges = np.roll(self.corners, -1, axis=0) - self.corners
        self.inner_radius = -float(self.distance(np.zeros(1), np.zeros(1))[0])
        self.outer_radius = max(math.hypot(x, y) for x, y in polygon)
        self.half_width = float(np.abs(self.corners[:, 1]).max())
        self.front, self.rear = float(self.corners[:, 0].max()), -float(self.corners[:, 0].min())

    def distance(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Distance from the outline to each point, negative inside. The arrays may have any shape."""
        if self.is_circle:
            return np.sqrt(x * x + y * y) - self.outer_radius
        squared, inside = np.full(x.shape, np.inf), np.zeros(x.shape, dtype=bool)
        for (corner_x, corner_y), (edge_x, edge_y) in zip(self.corners.tolist(), self._edges.tolist(), strict=True):
            dx, dy = x - corner_x, y - corner_y
            along = np.minimum(np.maximum((dx * edge_x + dy * edge_y) / (edge_x**2 + edge_y**2), 0.0), 1.0)
            squared = np.minimum(squared, (dx - along * edge_x) ** 2 + (dy - along * edge_y) ** 2)
            if edge_y != 0:
                inside ^= ((dy < 0) != (dy < edge_y)) & (dx < dy * (edge_x / edge_y))
        return np.where(inside, -1.0, 1.0) * np.sqrt(squared)
