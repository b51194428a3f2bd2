"""The log-odds grid, which grows as needed."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bridges.formats.maps import OccupancyMap
from procs.nodes.mapper.journal import ImageEdit
from procs.nodes.mapper.occupancy.log_odds import FLOOR
from procs.nodes.mapper.occupancy.rays import BETWEEN, aim, count_contradictions, count_news, trace
from procs.nodes.mapper.occupancy.strokes import cells_under, ended_at_mirrors
from protocol.config.sections.mapper import Mapper
from protocol.geometry import Transform, compose
from protocol.grid import DRAWN, MAX_CELLS
from protocol.messages import GridUpdate, LidarScan, Stroke

WALL_SPAN_M = 0.5  # beams pass between the legs of chairs, but not through anything this long
MARGIN = 64  # cells of room to grow into


class Box(NamedTuple):
    """Columns and rows of the map, the ends included."""

    left: int
    bottom: int
    right: int
    top: int

    def joined(self, other: "Box | None") -> "Box":
        if other is None:
            return self
        return Box(min(self[0], other[0]), min(self[1], other[1]), max(self[2], other[2]), max(self[3], other[3]))

    def grown(self, cells: int) -> "Box":
        return Box(self.left - cells, self.bottom - cells, self.right + cells, self.top + cells)

    @property
    def shape(self) -> tuple[int, int]:
        return self.top - self.bottom + 1, self.right - self.left + 1


class Rays(NamedTuple):
    column: int
    row: int
    ends: np.ndarray
    box: Box
    cells: int


class Grid:
    """`cells[r, c]` is the map's cell (`column + c`, `row + r`)."""

    def __init__(self, settings: Mapper, counts: Counter[str]) -> None:
        self.resolution = settings.resolution
        self.cells = np.zeros((1, 1), np.int8)
        self.column = self.row = 0
        self._settings, self._counts = settings, counts
        self._used: Box | None = None
        self._changed: Box | None = None
        self._revision = -1
        self._walls: list[Stroke] = []
        self._mirrors: list[Stroke] = []
        self.redrawn = True

    def start_from(self, cells: np.ndarray, column: int, row: int) -> None:
        self.cells, self.column, self.row = np.array(cells, np.int8, order="C"), column, row
        self._used, self._changed, self.redrawn = self._extent, None, True

    def clear(self) -> None:
        self.cells.fill(0)
        self._walls, self._mirrors, self._used, self.redrawn = [], [], None, True

    def add_walls(self, strokes: Iterable[Stroke]) -> None:
        """Draws those that are walls or mirrors, also wherever the grid grows to."""
        for stroke in strokes:
            if stroke.tool != "erase":
                self._walls.append(stroke)
                self._mirrors += [stroke] * (stroke.tool == "mirror")
                self._set(self._under(stroke), DRAWN)

    def erase(self, stroke: Stroke) -> None:
        """What is occupied under the stroke becomes known floor, but for the walls of other strokes."""
        cells = self._under(stroke)
        self._set(cells[self.cells[cells[:, 1] - self.row, cells[:, 0] - self.column] > 0], FLOOR)
        self._draw_walls()

    def apply_edit(self, edit: ImageEdit) -> None:
        samples = math.ceil(edit.size / self.resolution - 1e-6)  # to each side of one of the image's cells
        offsets = ((np.mgrid[:samples, :samples].reshape(2, -1).T + 0.5) / samples - 0.5) * edit.size
        for centres, value in (edit.floor, FLOOR), (edit.walls, DRAWN):
            cells = np.floor((centres[:, None] + offsets).reshape(-1, 2) / self.resolution).astype(int)
            if len(cells) and self._make_room(_box_of(cells)):
                self._set(cells, value)
        self._draw_walls()

    def paint(self, scan: LidarScan, pose: Transform, times: int = 1) -> int:
        """Adds a scan taken at this pose, and returns how many cells that took: none if it was refused."""
        rays = self._aim(scan, pose)
        if rays is None:
            return 0
        ends, stride = rays.ends, math.ceil(rays.cells / self._settings.update_cells)
        if stride > 1:
            # Whole rays are left out, evenly, so that what is painted is still true.
            self._counts["cell_overruns"] += 1
            ends = ends[ends[:, 2] != BETWEEN][::stride].copy()
        width = self.cells.shape[1]
        start = (rays.row - self.row) * width + rays.column - self.column
        for _ in range(times):
            trace(self.cells.reshape(-1), width, start, rays.column, rays.row, ends)
        self._used, self._changed = rays.box.joined(self._used), rays.box.joined(self._changed)
        return times * rays.cells // max(stride, 1)

    def news_in(self, scan: LidarScan, pose: Transform) -> int:
        """How many of the scan's rays contradict the grid."""
        rays = self._aim(scan, pose)
        return count_news(self.cells, self.column, self.row, rays.column, rays.row, rays.ends) if rays else 0

    def disagreement(self, scan: LidarScan, pose: Transform) -> tuple[int, int]:
        """How many of the scan's returns contradict the grid, and of how many."""
        if (rays := self._aim(scan, pose)) is None:
            return 0, 0
        returns = rays.ends[rays.ends[:, 2] >= 0]
        place, span = (self.column, self.row, rays.column, rays.row), WALL_SPAN_M / self.resolution
        return count_contradictions(self.cells, *place, returns, span), len(returns)

    def conflict(self, scan: LidarScan, pose: Transform) -> float:
        """The share of the scan's returns that lie on the grid's known floor."""
        if (rays := self._aim(scan, pose)) is None:
            return 0.0
        returns = rays.ends[rays.ends[:, 2] >= 0]
        on_floor = self.cells[returns[:, 1] - self.row, returns[:, 0] - self.column] == FLOOR
        return float(on_floor.sum() / max(len(returns), 1))

    def update(self, complete: bool = False) -> GridUpdate | None:
        """What readers have not been sent yet, if anything; or everything."""
        complete = complete or self.redrawn
        box = self._used if complete else self._changed
        if box is None:
            return None
        self._changed, self.redrawn = None, False
        self._revision += 1
        return GridUpdate(self._revision, complete, self.resolution, box.left, box.bottom, self._part(box).copy())

    def occupancy(self) -> OccupancyMap:
        box = self._used or self._extent
        corner = box.left * self.resolution, box.bottom * self.resolution, 0.0
        return OccupancyMap(self._part(box), self.resolution, corner).cropped()

    @property
    def _extent(self) -> Box:
        return Box(self.column, self.row, self.column + self.cells.shape[1] - 1, self.row + self.cells.shape[0] - 1)

    def _part(self, box: Box) -> np.ndarray:
        row, column = box.bottom - self.row, box.left - self.column
        return self.cells[row : row + box.shape[0], column : column + box.shape[1]]

    def _under(self, stroke: Stroke) -> np.ndarray:
        return cells_under(stroke, self.resolution, self._extent[:2], self._extent[2:])

    def _draw_walls(self) -> None:
        for stroke in self._walls:
            self._set(self._under(stroke), DRAWN)

    def _set(self, cells: np.ndarray, value: int) -> None:
        """`cells` are rows of column and row of the map, within the array."""
        if len(cells):
            self.cells[cells[:, 1] - self.row, cells[:, 0] - self.column] = value
            self._used, self._changed = _box_of(cells).joined(self._used), _box_of(cells).joined(self._changed)

    def _aim(self, scan: LidarScan, pose: Transform) -> Rays | None:
        """Also makes room for the rays."""
        limit = self._settings.limit
        if abs(pose[0]) <= limit and abs(pose[1]) <= limit and math.isfinite(pose[2]):
            x, y, theta = compose(pose, (scan.mount_x, scan.mount_y, 0.0))
            reach = min(scan.range_max, self._settings.range_max)
            if abs(x) <= limit and abs(y) <= limit:
                ranges = scan.ranges
                if self._mirrors:
                    ranges = ended_at_mirrors(scan.angles, ranges, (x, y, theta), self._mirrors)
                ends, *corners, cells = aim(scan.angles, ranges, reach, x, y, theta, self.resolution)
                box = Box(*corners)
                if self._make_room(box):
                    return Rays(math.floor(x / self.resolution), math.floor(y / self.resolution), ends, box, cells)
        self._counts["scans_off_the_map"] += 1
        return None

    def _make_room(self, box: Box) -> bool:
        rows, columns = self.cells.shape
        if (
            self.column < box[0]
            and self.row < box[1]
            and box[2] < self.column + columns - 1
            and box[3] < self.row + rows - 1
        ):
            return True
        old, wanted = self._extent, box.joined(self._used)
        # The margin grows with the map, so that copying stays a fixed share of the work.
        for margin in (MARGIN + max(wanted.shape) // 10, 1):
            new = box.grown(margin).joined(old if self._used else None)
            if math.prod(new.shape) <= MAX_CELLS:
                kept = self._used and self._part(self._used)
                self.cells, self.column, self.row = np.zeros(new.shape, np.int8), new.left, new.bottom
                if self._used:
                    self._part(self._used)[:] = kept
                self._draw_walls()
                return True
        return False


def _box_of(cells: np.ndarray) -> Box:
    return Box(*cells.min(axis=0).tolist(), *cells.max(axis=0).tolist())
