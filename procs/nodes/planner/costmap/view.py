"""A read-only view of the costmap, which is all that a search gets."""

import math

import numpy as np

from procs.nodes.planner.costmap.distance_transform import SOLID, measure
from protocol.geometry import Point
from protocol.grid import FREE, movable

_EDGE = 3  # cells of the rim that no goal lies in


class CostView:
    """`values` mirrors the mapper's grid, and `kinds` sorts its cells into unknown, floor and solid.

    `clearance` holds centimetres to the nearest closed cell: one that is solid, unknown, or `barred` by a barrier or a
    mark. `surcharge` is added to each cell's toll. A view holds until the costmap next changes.
    """

    resolution: float
    values: np.ndarray
    kinds: np.ndarray
    barred: np.ndarray
    clearance: np.ndarray
    surcharge: np.ndarray | None = None
    _row: int
    _column: int

    def with_layers(self, **layers: np.ndarray | None) -> "CostView":
        view = CostView()
        vars(view).update(vars(self), **layers)
        return view

    @property
    def origin(self) -> np.ndarray:
        return np.array([self._column, self._row]) * self.resolution

    def is_barred(self, point: Point, radius: float) -> bool:
        """Whether a barrier or a mark lies this near. Unlike a wall, they are never drawn thicker than they are."""
        window, distances = self.around(point, radius + self.resolution)
        return bool(self.barred[window][distances < radius + self.resolution / 2].any())

    def clamp(self, point: Point) -> Point:
        """The point or, if it lies beyond the arrays, the nearest place in their unknown rim."""
        low, size = self.origin + _EDGE * self.resolution, np.array(self.kinds.shape[::-1]) - 2 * _EDGE
        x, y = np.clip(point, low, low + size * self.resolution).tolist()
        return x, y

    def touches_rim(self, cells: np.ndarray) -> bool:
        """Whether any of these cells lies at the edge of the arrays, where the unknown goes on without end."""
        (height, width), (rows, columns) = self.kinds.shape, np.divmod(cells, self.kinds.shape[1])
        return bool(min(rows.min(), columns.min(), height - rows.max(), width - columns.max()) <= _EDGE)

    def centres_where(self, kind: int, point: Point, radius: float) -> np.ndarray:
        """The centres of the cells of one kind in the square round a point."""
        rows, columns = self.window(point, radius)
        cells = np.argwhere(self.kinds[rows, columns] == kind)[:, ::-1]
        return (cells + (columns.start + 0.5, rows.start + 0.5)) * self.resolution + self.origin

    def lasting_walls(self, point: Point, radius: float) -> np.ndarray:
        """The centres of the solid cells that were never floor, or were drawn, in the square round a point."""
        walls = self.centres_where(SOLID, point, radius)
        return walls[~movable(self.values.reshape(-1)[self.cells_at(walls)])]

    def cell_at(self, point: Point) -> int:
        """The flat index of the cell; beyond the arrays it is 0, a corner of the unknown rim."""
        row = math.floor(point[1] / self.resolution) - self._row
        column = math.floor(point[0] / self.resolution) - self._column
        height, width = self.kinds.shape
        return row * width + column if 0 <= row < height and 0 <= column < width else 0

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        columns, rows = (np.floor(points / self.resolution).astype(np.int64) - (self._column, self._row)).T
        height, width = self.kinds.shape
        return (rows * width + columns) * ((rows >= 0) & (rows < height) & (columns >= 0) & (columns < width))

    def cells_near(self, points: np.ndarray, radius: float) -> np.ndarray:
        """A row of flat indices for each point."""
        steps = np.arange(-math.ceil(radius / self.resolution), math.ceil(radius / self.resolution) + 1)
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * self.resolution
        offsets = offsets[np.hypot(*offsets.T) <= radius]
        return self.cells_at((points[:, None] + offsets).reshape(-1, 2)).reshape(-1, len(offsets))

    def centres(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, self.kinds.shape[1])
        return (np.column_stack([columns, rows]) + 0.5) * self.resolution + self.origin

    def centre(self, cell: int) -> Point:
        row, column = divmod(int(cell), self.kinds.shape[1])
        return (self._column + column + 0.5) * self.resolution, (self._row + row + 0.5) * self.resolution

    def mask_of(self, cells: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.kinds.shape, bool)
        mask.reshape(-1)[cells] = True
        return mask

    def clearance_from(self, closed: np.ndarray, limit_cm: int) -> np.ndarray:
        measure(closed, clearance := np.empty(closed.shape, np.uint8), 100 * self.resolution, limit_cm)
        return clearance

    def room_at(self, point: Point) -> int:
        return int(self.clearance.flat[self.cell_at(point)])

    def is_proven(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is floor that a beam has crossed and come back over. Silence alone gives only `FREE`."""
        return self.values.reshape(-1)[self.cells_at(points)] < FREE

    def room_along(self, points: np.ndarray) -> np.ndarray:
        return self.clearance.reshape(-1)[self.cells_at(points)].astype(np.int64)

    def window(self, point: Point, radius: float) -> tuple[slice, slice]:
        """The rows and columns near a point, without the rim."""
        reach, (height, width) = radius / self.resolution, self.kinds.shape
        column, row = point[0] / self.resolution - self._column, point[1] / self.resolution - self._row
        return _span(row - reach, row + reach, height), _span(column - reach, column + reach, width)

    def around(self, point: Point, radius: float) -> tuple[tuple[slice, slice], np.ndarray]:
        """The window near a point, and the distances to the centres of its cells."""
        rows, columns = self.window(point, radius)
        up = (np.arange(rows.start, rows.stop) + (self._row + 0.5)) * self.resolution - point[1]
        across = (np.arange(columns.start, columns.stop) + (self._column + 0.5)) * self.resolution - point[0]
        return (rows, columns), np.hypot(up[:, None], across)


def _span(low: float, high: float, size: int) -> slice:
    return slice(int(min(max(1, low), size - 1)), int(min(max(1, high + 1), size - 1)))
