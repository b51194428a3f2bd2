"""The costmap: what each cell is, and its clearance from the nearest closed cell."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from procs.nodes.planner.costmap.distance_transform import FLOOR, SOLID, UNKNOWN, measure, paste
from procs.nodes.planner.costmap.zones import fill
from protocol.geometry import Point
from protocol.grid import FREE, MAX_CELLS, movable
from protocol.messages import GridUpdate, Zone

MAX_CLEARANCE = 2.5  # m: clearance is a byte of centimetres
_BLOCK = 32  # the arrays grow by whole blocks
_RIM = 1.0  # m of unknown that they always keep round the map, to look behind a frontier and plan round a wall's end
_EDGE = 3  # cells of the rim that no goal lies in

Box = tuple[int, int, int, int]  # half-open rows, then columns


class Costmap:
    """`values` mirrors the mapper's grid, and `kinds` sorts its cells into unknown, floor and solid.

    After `refresh`, `clearance` holds centimetres to the nearest closed cell.
    Closed are the solid and the unknown cells, keep-out zones and marks. Only the part that changed is measured again.
    """

    kinds: np.ndarray
    clearance: np.ndarray
    values: np.ndarray
    _kept_out: np.ndarray

    def __init__(self, horizon: float) -> None:
        self._limit_cm = math.ceil(100 * min(horizon, MAX_CLEARANCE))
        self._zones: Sequence[Zone] = ()
        self._marks = np.zeros((0, 2))
        self._revision = -1
        self._dirty: Box | None = None
        self.in_step = False
        self.assumed: np.ndarray | None = None  # see `using`
        self._clear(0.05)

    @property
    def floor_m2(self) -> float:
        return self._floor_cells * self.resolution**2

    @property
    def origin(self) -> np.ndarray:
        return np.array([self._column, self._row]) * self.resolution

    def apply(self, update: GridUpdate) -> bool:
        """False when an update was missed, until the next complete one."""
        self.in_step = update.complete or (self.in_step and update.revision == self._revision + 1)
        self._revision = update.revision
        if update.complete:
            self._clear(update.resolution)
        if self.in_step and update.cells.size:
            rows, columns = update.cells.shape
            rim = math.ceil(_RIM / self.resolution)
            low, left = update.row - rim, update.column - rim
            self.in_step = self._cover((low, low + rows + 2 * rim, left, left + columns + 2 * rim))
            if self.in_step:
                self._paste(np.ascontiguousarray(update.cells), update.row - self._row, update.column - self._column)
        return self.in_step

    def set_zones(self, zones: Sequence[Zone]) -> None:
        if zones != self._zones:
            self._zones = zones
            self._draw_zones()

    def set_marks(self, points: np.ndarray) -> None:
        """Obstacles that the map does not show."""
        for changed in (self._marks, points):
            if len(changed):
                self._touch(self._box_round(changed))
        self._marks = points

    def clear_under(self, point: Point, radius: float) -> None:
        """Whatever the map says, the robot stands on floor."""
        window, distances = self.around(point, radius)
        wrong = (distances <= radius) & (self.kinds[window] != FLOOR)
        if wrong.any():
            self.kinds[window][wrong] = FLOOR
            self._floor_cells += int(wrong.sum())
            self._touch((window[0].start, window[0].stop, window[1].start, window[1].stop))

    def take_as_floor(self, points: np.ndarray, radius: float) -> None:
        """Makes floor of the unknown cells round these points. The next update of that part of the grid undoes it."""
        steps = np.arange(-math.ceil(radius / self.resolution), math.ceil(radius / self.resolution) + 1)
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * self.resolution
        cells = self.cells_at((points[:, None] + offsets[np.hypot(*offsets.T) <= radius]).reshape(-1, 2))
        cells = np.unique(cells[(self.kinds.reshape(-1)[cells] == UNKNOWN) & (cells > 0)])
        if len(cells):
            self.kinds.reshape(-1)[cells] = FLOOR
            self._floor_cells += len(cells)
            self._touch(self._box_round(self.centres(cells)))

    def refresh(self) -> None:
        if self._dirty is None:
            return
        reach = int(self._limit_cm / 100 / self.resolution) + 2
        (rows, columns), inner = self._widen(self._dirty, 2 * reach), self._widen(self._dirty, reach)
        measured = self._measure(self.kinds[rows, columns] != FLOOR, rows, columns)
        self.clearance[inner] = measured[
            inner[0].start - rows.start : inner[0].stop - rows.start,
            inner[1].start - columns.start : inner[1].stop - columns.start,
        ]
        self._dirty = None

    def clearance_if_open(self, assumed: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        """The clearance if the `assumed` cells were floor: everywhere, or only `near` some points and zero elsewhere.

        Zones, marks and the outermost cells stay closed.
        """
        height, width = self.kinds.shape
        box = (0, height, 0, width) if near is None else self._box_round(near)
        rows, columns = self._widen(box, int(self._limit_cm / 100 / self.resolution) + 2)
        clearance = np.zeros(self.kinds.shape, np.uint8)
        closed = (self.kinds[rows, columns] != FLOOR) & ~assumed[rows, columns]
        clearance[rows, columns] = self._measure(closed, rows, columns)
        clearance[0] = clearance[-1] = clearance[:, 0] = clearance[:, -1] = 0
        return clearance

    @contextmanager
    def using(self, clearance: np.ndarray, assumed: np.ndarray | None = None) -> Iterator[None]:
        """Lets another clearance stand in for the true one, for a search. `assumed` cells cost more to cross."""
        self.refresh()
        true_layers = self.clearance, self.assumed
        self.clearance, self.assumed = clearance, self.assumed if assumed is None else assumed
        try:
            yield
        finally:
            self.clearance, self.assumed = true_layers

    def is_barred(self, point: Point, radius: float) -> bool:
        """Whether a zone or a mark lies this near. Unlike a wall, they are never drawn thicker than they are."""
        if len(self._marks) and np.hypot(*(self._marks - point).T).min() < radius:
            return True
        window, distances = self.around(point, radius + self.resolution)
        return bool(self._zones and self._kept_out[window][distances < radius + self.resolution / 2].any())

    def clamp(self, point: Point) -> Point:
        """The point or, if it lies beyond the arrays, the nearest place in their unknown rim."""
        low, size = self.origin + _EDGE * self.resolution, np.array(self.kinds.shape[::-1]) - 2 * _EDGE
        x, y = np.clip(point, low, low + size * self.resolution).tolist()
        return x, y

    def include(self, points: np.ndarray) -> None:
        """Grows the arrays to hold these points, with the rim round them."""
        (left, low), (right, high) = (
            np.floor(corner / self.resolution).astype(int).tolist()
            for corner in (points.min(axis=0) - _RIM, points.max(axis=0) + _RIM)
        )
        self._cover((low, high, left, right))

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

    def centres(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, self.kinds.shape[1])
        return (np.column_stack([columns, rows]) + 0.5) * self.resolution + self.origin

    def centre(self, cell: int) -> Point:
        row, column = divmod(int(cell), self.kinds.shape[1])
        return (self._column + column + 0.5) * self.resolution, (self._row + row + 0.5) * self.resolution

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

    def _measure(self, closed: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """The clearance within a window, from its `closed` cells and the zones and marks in it."""
        if self._zones:
            closed |= self._kept_out[rows, columns]
        if len(self._marks):
            r, c = np.divmod(self.cells_at(self._marks), self.kinds.shape[1])
            inside = (r >= rows.start) & (r < rows.stop) & (c >= columns.start) & (c < columns.stop)
            closed[r[inside] - rows.start, c[inside] - columns.start] = True
        measured = np.empty(closed.shape, np.uint8)
        measure(closed, measured, 100 * self.resolution, self._limit_cm)
        return measured

    def _box_round(self, points: np.ndarray) -> Box:
        rows, columns = np.divmod(self.cells_at(points), self.kinds.shape[1])
        return rows.min(), rows.max() + 1, columns.min(), columns.max() + 1

    def _clear(self, resolution: float) -> None:
        self.resolution, self._row, self._column, self._floor_cells = resolution, 0, 0, 0
        self.kinds, self.clearance = np.full((2, 2), UNKNOWN, np.uint8), np.zeros((2, 2), np.uint8)
        self._kept_out, self.values = np.zeros((2, 2), bool), np.zeros((2, 2), np.int8)
        self._dirty = None
        self._blank = True

    def _paste(self, log_odds: np.ndarray, row: int, column: int) -> None:
        low, high, left, right, gained = paste(log_odds, self.kinds, row, column)
        self.values[row : row + log_odds.shape[0], column : column + log_odds.shape[1]] = log_odds
        self._floor_cells += gained
        if low < high:
            self._touch((low, high, left, right))

    def _touch(self, box: Box) -> None:
        old = self._dirty or box
        self._dirty = min(old[0], box[0]), max(old[1], box[1]), min(old[2], box[2]), max(old[3], box[3])

    def _widen(self, box: Box, margin: int) -> tuple[slice, slice]:
        height, width = self.kinds.shape
        rows = slice(max(0, box[0] - margin), min(height, box[1] + margin))
        return rows, slice(max(0, box[2] - margin), min(width, box[3] + margin))

    def _cover(self, box: Box) -> bool:
        """Grows the arrays to hold these cells of the map. False if that would be too large."""
        if self._blank:
            self._row, self._column, self._blank = box[0], box[2], False
        height, width = self.kinds.shape
        short = self._row - box[0], box[1] - self._row - height, self._column - box[2], box[3] - self._column - width
        below, above, left, right = ((cells // _BLOCK + 1) * _BLOCK if cells >= 0 else 0 for cells in short)
        if not (below or above or left or right):
            return True
        if (below + height + above) * (left + width + right) > 2 * MAX_CELLS:
            return False
        self.kinds = np.pad(self.kinds, ((below, above), (left, right)))
        self.clearance = np.pad(self.clearance, ((below, above), (left, right)))
        self.values = np.pad(self.values, ((below, above), (left, right)))
        self._row, self._column = self._row - below, self._column - left
        if self._dirty:
            self._dirty = self._dirty[0] + below, self._dirty[1] + below, self._dirty[2] + left, self._dirty[3] + left
        if self._zones:
            self._draw_zones()
        return True

    def _draw_zones(self) -> None:
        self._kept_out = np.zeros(self.kinds.shape, bool)
        for zone in self._zones:
            fill(self._kept_out, (np.array(zone.corners) - self.origin) / self.resolution)
        self._touch((0, self.kinds.shape[0], 0, self.kinds.shape[1]))


def _span(low: float, high: float, size: int) -> slice:
    return slice(int(min(max(1, low), size - 1)), int(min(max(1, high + 1), size - 1)))
