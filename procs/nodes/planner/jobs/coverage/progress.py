"""The floor that a cover has swept."""

import zlib

import numpy as np

from bridges.formats.site.cover_progress import CoverProgress
from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.rooms.tracker import bounds, corner_cell, placed_like
from protocol.geometry import Point


class SweptFloor:
    """The cells that the body has passed over."""

    def __init__(self, costmap: Costmap, radius: float, earlier: CoverProgress | None) -> None:
        self._costmap, self._radius = costmap, radius
        self._cells, self._corner = np.zeros((1, 1), bool), (0, 0)
        if earlier and earlier.resolution == costmap.resolution:
            self._cells, self._corner = earlier.cells(), (earlier.row, earlier.column)

    @property
    def cells(self) -> np.ndarray:
        """Placed as the costmap's cells are now."""
        corner = corner_cell(self._costmap)
        if (corner, self._costmap.kinds.shape) != (self._corner, self._cells.shape):
            self._cells, self._corner = placed_like(self._costmap, self._cells, *self._corner), corner
        return self._cells

    def add(self, position: Point) -> None:
        window, distances = self._costmap.around(position, self._radius)
        self.cells[window] |= distances <= self._radius

    def stored(self, areas: tuple[str, ...]) -> CoverProgress:
        rows, columns = bounds(self._cells)
        cells, (row, column) = self._cells[rows, columns], self._corner
        bits = zlib.compress(np.packbits(cells).tobytes())
        return CoverProgress(
            areas, self._costmap.resolution, column + columns.start, row + rows.start, cells.shape, bits
        )
