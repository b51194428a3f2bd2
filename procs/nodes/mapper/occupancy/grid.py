"""The log-odds grid, which grows as needed."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from bridges.formats.maps import OccupancyMap
from config.sections.mapper import Mapper
from procs.nodes.mapper.occupancy.rays import BETWEEN, aim, count_news, trace
from protocol.geometry import Transform, compose
from protocol.grid import MAX_CELLS
from protocol.messages import GridUpdate, LidarScan

MARGIN = 64  # cells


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
        self.redrawn = True

    def start_from(self, cells: np.ndarray, column: int, row: int) -> None:
        self.cells, self.column, self.row = np.array(cells, np.int8, order="C"), column, row
        self._used, self._changed, self.redrawn = self._extent, None, True

    def clear(self) -> None:
        self.cells.fill(0)
        self.redrawn = True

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
        """How many of the scan's returns contradict the grid."""
        rays = self._aim(scan, pose)
        return count_news(self.cells, self.column, self.row, rays.column, rays.row, rays.ends) if rays else 0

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
        corner = self.column * self.resolution, self.row * self.resolution, 0.0
        return OccupancyMap(self.cells, self.resolution, corner).cropped()

    @property
    def _extent(self) -> Box:
        return Box(self.column, self.row, self.column + self.cells.shape[1] - 1, self.row + self.cells.shape[0] - 1)

    def _part(self, box: Box) -> np.ndarray:
        row, column = box.bottom - self.row, box.left - self.column
        return self.cells[row : row + box.shape[0], column : column + box.shape[1]]

    def _aim(self, scan: LidarScan, pose: Transform) -> Rays | None:
        """Also makes room for the rays."""
        limit = self._settings.limit
        if abs(pose[0]) <= limit and abs(pose[1]) <= limit and math.isfinite(pose[2]):
            x, y, theta = compose(pose, (scan.mount_x, scan.mount_y, 0.0))
            reach = min(scan.range_max, self._settings.range_max)
            if abs(x) <= limit and abs(y) <= limit:
                ends, *corners, cells = aim(scan.angles, scan.ranges, reach, x, y, theta, self.resolution)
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
                return True
        return False
