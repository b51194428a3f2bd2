"""The grid that the planner gets in a saved map: that map, with what the lidar sees now painted over it."""

import math
from collections import Counter

import msgspec
import numpy as np

from bridges.formats.maps import OccupancyMap
from procs.nodes.mapper.occupancy.grid import Box, Grid
from procs.nodes.mapper.occupancy.log_odds import FLOOR, HIGHEST
from protocol.config.sections.mapper import Mapper
from protocol.errors import InputError
from protocol.geometry import Transform, invert, transform_points
from protocol.grid import DRAWN, MAX_CELLS
from protocol.messages import GridUpdate, Stroke

_VACATED_M = 1.0  # round a robot that stands in a saved wall


class StaticMapLayer(Grid):
    """Beams clear the saved walls only of a map as measured: in others, people draw in glass and stairs."""

    def __init__(self, saved: OccupancyMap, settings: Mapper, counts: Counter[str]) -> None:
        cells, self._left, self._bottom = _resampled(saved.cropped(0.0), settings.resolution)
        self._saved, self._as_measured = cells, saved.as_measured
        # The limit counts from the frame's origin, which a saved map may lie far from.
        far_edge = (max(abs(self._left), abs(self._bottom)) + max(cells.shape)) * settings.resolution
        super().__init__(msgspec.structs.replace(settings, limit=settings.limit + far_edge), counts)
        self._vacated: list[Transform] = []
        self.clear()

    def clear(self) -> None:
        super().clear()
        self.start_from(self._saved, self._left, self._bottom)
        self._fixed = (self._saved > 0) & (not self._as_measured)  # the walls that are published whatever beams say
        for pose in self._vacated:
            self._fixed[self._square(pose, _VACATED_M)] = False

    def erase(self, stroke: Stroke) -> None:
        super().erase(stroke)
        cells = self._under(stroke) - (self._left, self._bottom)
        columns, rows = cells[((cells >= 0) & (cells < self._fixed.shape[::-1])).all(axis=1)].T
        self._fixed[rows, columns] = False

    def seen_through(self) -> np.ndarray:
        """The centres of the fixed walls' cells that beams have shown to be clear, as rows of x, y."""
        rows, columns = np.nonzero(self._fixed & (self._part(self._saved_box) == FLOOR))
        return (np.column_stack([columns + self._left, rows + self._bottom]) + 0.5) * self.resolution

    def stand_at(self, pose: Transform, radius: float) -> None:
        """Whatever the map has where the robot turns out to stand is gone, so scans may clear it."""
        if self._fixed[self._square(pose, radius)].any():
            self._vacated.append(pose)
            self._fixed[self._square(pose, _VACATED_M)] = False

    def update(self, complete: bool = False) -> GridUpdate | None:
        if (update := super().update(complete)) is None:
            return None
        row, column, (height, width) = self._bottom - update.row, self._left - update.column, update.cells.shape
        fixed = self._fixed[max(-row, 0) : max(height - row, 0), max(-column, 0) : max(width - column, 0)]
        cells = update.cells[max(row, 0) :, max(column, 0) :][: fixed.shape[0], : fixed.shape[1]]
        cells[fixed & (cells != DRAWN)] = HIGHEST
        return update

    @property
    def _saved_box(self) -> Box:
        height, width = self._saved.shape
        return Box(self._left, self._bottom, self._left + width - 1, self._bottom + height - 1)

    def _square(self, pose: Transform, reach: float) -> tuple[slice, ...]:
        def index(metres: float, first: int) -> int:
            return max(0, math.floor(metres / self.resolution) - first)

        axes = (pose[1], self._bottom), (pose[0], self._left)
        return tuple(slice(index(at - reach, first), index(at + reach, first) + 1) for at, first in axes)


def _resampled(saved: OccupancyMap, resolution: float) -> tuple[np.ndarray, int, int]:
    """Log-odds cells along the map frame's axes, with their first column and row. No wall falls between samples."""
    height, width = saved.cells.shape
    outline = np.array([(0, 0), (width, 0), (0, height), (width, height)]) * saved.resolution
    corners = transform_points(saved.origin, outline) / resolution
    (left, bottom), (right, top) = np.floor(corners.min(axis=0) + 1e-6), np.ceil(corners.max(axis=0) - 1e-6)
    shape = int(top - bottom), int(right - left)
    if math.prod(shape) > MAX_CELLS // 2:
        raise InputError(
            f"--map: the map spans {shape[1] * resolution:.0f} × {shape[0] * resolution:.0f} m, past the limit of"
            f" {MAX_CELLS // 2**21} million cells of {resolution:g} m; check its resolution, or raise mapper.resolution"
        )
    padded = np.pad(np.sign(saved.cells), 1)
    x0, y0, theta = invert(saved.origin)
    cos, sin = math.cos(theta), math.sin(theta)
    samples = max(2, math.ceil(1.5 * resolution / saved.resolution - 1e-6))
    shares = (np.arange(samples) + 0.5) / samples
    x = ((left + np.arange(shape[1]))[:, None] + shares).ravel() * resolution
    cells = np.empty(shape, np.int8)
    for row in range(shape[0]):
        y = (bottom + row + shares)[:, None] * resolution
        columns = ((x0 + cos * x - sin * y) / saved.resolution + 1).astype(int).clip(0, width + 1)
        rows = ((y0 + sin * x + cos * y) / saved.resolution + 1).astype(int).clip(0, height + 1)
        seen = padded[rows, columns].reshape(samples, -1, samples)
        cells[row] = np.where(seen.max(axis=(0, 2)) > 0, HIGHEST, np.where(seen.min(axis=(0, 2)) < 0, FLOOR, 0))
    return cells, int(left), int(bottom)
