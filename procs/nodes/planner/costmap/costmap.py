"""The costmap: what each cell is, and its clearance from the nearest closed cell."""

import math
from collections.abc import Collection, Hashable, Mapping

import numpy as np

from procs.nodes.planner.costmap.distance_transform import FLOOR, UNKNOWN, paste
from procs.nodes.planner.costmap.view import CostView
from procs.nodes.planner.costmap.zones import draw_line, fill
from protocol.barriers import Barriers, Shape
from protocol.geometry import Point
from protocol.grid import MAX_CELLS
from protocol.messages import GridUpdate

MAX_CLEARANCE = 2.5  # m: clearance is a byte of centimetres
_BLOCK = 32  # the arrays grow by whole blocks
_RIM = 1.0  # m of unknown that they always keep round the map, to look behind a frontier and plan round a wall's end

Box = tuple[int, int, int, int]  # half-open rows, then columns


class Costmap(CostView):
    """Sources write its layers, and `view` chooses among them. `refresh` measures only the part that has changed."""

    def __init__(self, horizon: float) -> None:
        self._limit_cm = math.ceil(100 * min(horizon, MAX_CLEARANCE))
        self._shapes: list[Shape] = []
        self._marks: Mapping[str, np.ndarray] = {}
        self._revision = -1
        self._dirty: Box | None = None
        self.in_step = False
        self._clear(0.05)

    @property
    def floor_m2(self) -> float:
        return self._floor_cells * self.resolution**2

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

    def set_layers(self, barriers: Barriers, marks: Mapping[str, np.ndarray]) -> None:
        """`marks` are rows of x, y by id. Drops come among those."""
        self._shapes, self._marks = [shape for shape in barriers.shapes if shape.kind != "drop"], marks
        self._draw_barred()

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
        cells = self.cells_near(points, radius)
        cells = np.unique(cells[(self.kinds.reshape(-1)[cells] == UNKNOWN) & (cells > 0)])
        if len(cells):
            self.kinds.reshape(-1)[cells] = FLOOR
            self._floor_cells += len(cells)
            self._touch(self._box_round(self.centres(cells)))

    def refresh(self) -> None:
        if self._dirty is None:
            return
        (rows, columns), inner = self._widen(self._dirty, 2 * self._reach), self._widen(self._dirty, self._reach)
        measured = self.clearance_from(
            (self.kinds[rows, columns] != FLOOR) | self.barred[rows, columns], self._limit_cm
        )
        self.clearance[inner] = measured[
            inner[0].start - rows.start : inner[0].stop - rows.start,
            inner[1].start - columns.start : inner[1].stop - columns.start,
        ]
        self._dirty = None

    def view(
        self, *, without: Collection[Hashable] = (), floor: np.ndarray | None = None, near: np.ndarray | None = None
    ) -> CostView:
        """The costmap `without` some marks' ids and barriers' shapes, and as if the cells of a mask were `floor`.

        Given points, the clearance is measured only `near` them, and is zero elsewhere.
        """
        self.refresh()
        if not without and floor is None:
            return self.with_layers()
        (height, width), barred = self.kinds.shape, self._barred_without(without) if without else self.barred
        window = self._widen((0, height, 0, width) if near is None else self._box_round(near), self._reach)
        closed = (self.kinds[window] != FLOOR) & (True if floor is None else ~floor[window])
        clearance = np.zeros(self.kinds.shape, np.uint8)
        clearance[window] = self.clearance_from(closed | barred[window], self._limit_cm)
        clearance[0] = clearance[-1] = clearance[:, 0] = clearance[:, -1] = 0
        return self.with_layers(clearance=clearance, barred=barred)

    def include(self, points: np.ndarray) -> None:
        """Grows the arrays to hold these points, with the rim round them."""
        (left, low), (right, high) = (
            np.floor(corner / self.resolution).astype(int).tolist()
            for corner in (points.min(axis=0) - _RIM, points.max(axis=0) + _RIM)
        )
        self._cover((low, high, left, right))

    def _box_round(self, points: np.ndarray) -> Box:
        rows, columns = np.divmod(self.cells_at(points), self.kinds.shape[1])
        return rows.min(), rows.max() + 1, columns.min(), columns.max() + 1

    def _clear(self, resolution: float) -> None:
        self.resolution, self._row, self._column, self._floor_cells = resolution, 0, 0, 0
        self.kinds, self.clearance = np.full((2, 2), UNKNOWN, np.uint8), np.zeros((2, 2), np.uint8)
        self.barred, self.values = np.zeros((2, 2), bool), np.zeros((2, 2), np.int8)
        self._dirty, self._blank, self._reach = None, True, int(self._limit_cm / 100 / resolution) + 2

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
        layers = self.kinds, self.clearance, self.values, self.barred
        self.kinds, self.clearance, self.values, self.barred = (
            np.pad(it, ((below, above), (left, right))) for it in layers
        )
        self._row, self._column = self._row - below, self._column - left
        if self._dirty:
            self._dirty = self._dirty[0] + below, self._dirty[1] + below, self._dirty[2] + left, self._dirty[3] + left
        self._draw_barred()
        return True

    def _barred_without(self, without: Collection[Hashable]) -> np.ndarray:
        lines = [points for name, points in self._marks.items() if name not in without]
        barred = self.mask_of(self.cells_at(np.vstack([np.zeros((0, 2)), *lines])))
        for shape in (shape for shape in self._shapes if shape not in without):
            # The grid has a wall's width. Its line here also holds where the robot has stood on it.
            draw = fill if shape.kind == "keep-out zone" else draw_line
            draw(barred, (np.array(shape.points) - self.origin) / self.resolution)
        return barred

    def _draw_barred(self) -> None:
        before, self.barred = self.barred, self._barred_without(())
        if len(changed := np.flatnonzero(before != self.barred)):
            self._touch(self._box_round(self.centres(changed)))
