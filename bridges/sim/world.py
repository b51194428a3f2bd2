"""The simulated floor: a grid of materials, and a way to draw one."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from protocol.footprint import Footprint
from protocol.geometry import IDENTITY, Point, Transform, between, invert, transform_points


class Material(IntEnum):
    FREE = 0
    LOW = 1  # below the lidar's plane
    SOLID = 2
    BLACK = 3  # never answers a beam
    GLOSSY = 4  # answers only near its normal
    DROP = 5  # no floor, as at the top of the stairs
    OVERHANG = 6  # above the lidar's plane, and lower than the robot


@dataclass
class World:
    """`cells[row, column]` has row 0 at `origin`, the lower left corner. Everything beyond the grid is solid.

    The drawing methods take world coordinates, and also work in mid-run, for instance to open a door.
    """

    cells: np.ndarray
    resolution: float = 0.05
    origin: Transform = IDENTITY
    start: Transform | None = None

    @classmethod
    def room(cls, width: float, height: float, wall: float = 0.2) -> Self:
        """Free floor from (0, 0) to (`width`, `height`), with the start in its middle."""
        shape = [round((length + 2 * wall) / cls.resolution) for length in (height, width)]
        world = cls(np.full(shape, Material.SOLID, np.uint8), origin=(-wall, -wall, 0.0))
        world.start = width / 2, height / 2, 0.0
        return world.box(0, 0, width, height, Material.FREE)

    def box(self, x0: float, y0: float, x1: float, y1: float, material: Material = Material.SOLID) -> Self:
        return self.turned_box(((x0 + x1) / 2, (y0 + y1) / 2, 0.0), abs(x1 - x0), abs(y1 - y0), material)

    def turned_box(self, centre: Transform, length: float, width: float, material: Material = Material.SOLID) -> Self:
        patch, x, y = self._around(centre, math.hypot(length, width) / 2)
        # Nudged, so that an edge through cell centres takes one row of them, whatever the rounding.
        patch[(np.abs(x + 1e-6) < length / 2) & (np.abs(y + 1e-6) < width / 2)] = material
        return self

    def disc(self, centre: Point, radius: float, material: Material = Material.SOLID) -> Self:
        patch, x, y = self._around((*centre, 0.0), radius)
        patch[np.hypot(x, y) <= radius] = material
        return self

    def fits(self, footprint: Footprint, pose: Transform, margin: float = 0.0) -> bool:
        """Whether the footprint stands on free floor there, with this much room round it."""
        reach = footprint.outer_radius + margin
        x, y, _ = between(self.origin, pose)
        height, width = (count * self.resolution for count in self.cells.shape)
        if not (reach <= x <= width - reach and reach <= y <= height - reach):
            return False
        patch, ahead, left = self._around(pose, reach)
        blocked = patch != Material.FREE
        half = self.resolution / 2
        samples = np.array([(dx, dy) for dx in (-half, 0, half) for dy in (-half, 0, half)])
        offsets = transform_points((0.0, 0.0, self.origin[2] - pose[2]), samples)
        gaps = footprint.distance(ahead[blocked, None] + offsets[:, 0], left[blocked, None] + offsets[:, 1])
        return bool((gaps > margin).all())

    def materials_at(self, points: np.ndarray) -> np.ndarray:
        """The material under each row of x, y."""
        columns, rows = np.floor(transform_points(invert(self.origin), points) / self.resolution).astype(np.intp).T
        inside = (rows >= 0) & (rows < self.cells.shape[0]) & (columns >= 0) & (columns < self.cells.shape[1])
        return np.where(inside, self.cells[rows * inside, columns * inside], Material.SOLID)

    def _around(self, pose: Transform, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A view of the cells near a pose, and their centres as seen from it."""
        x, y, theta = between(self.origin, pose)
        rows, columns = (
            slice(max(0, int((at - reach) / self.resolution) - 1), max(0, int((at + reach) / self.resolution) + 2))
            for at in (y, x)
        )
        patch = self.cells[rows, columns]
        dx = (np.arange(patch.shape[1])[None, :] + columns.start + 0.5) * self.resolution - x
        dy = (np.arange(patch.shape[0])[:, None] + rows.start + 0.5) * self.resolution - y
        return patch, math.cos(theta) * dx + math.sin(theta) * dy, math.cos(theta) * dy - math.sin(theta) * dx
