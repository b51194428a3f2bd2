"""A grid with its place in the map frame."""

import math
from dataclasses import dataclass, replace

import numpy as np

from protocol.geometry import IDENTITY, Transform, compose, invert, transform_points
from protocol.grid import FREE, OCCUPIED


@dataclass(frozen=True)
class OccupancyMap:
    """`cells` are int8, read as in `protocol.grid`, with row 0 lowest. `origin` is the outer corner of cell (0, 0).

    A map is `as_measured` if Tandem made it and nobody has drawn in it, so that each wall is one that a lidar saw.
    """

    cells: np.ndarray
    resolution: float
    origin: Transform = IDENTITY
    warnings: tuple[str, ...] = ()
    as_measured: bool = False

    @property
    def free(self) -> np.ndarray:
        return self.cells <= FREE

    @property
    def occupied(self) -> np.ndarray:
        return self.cells >= OCCUPIED

    def to_cells(self, points: np.ndarray) -> np.ndarray:
        """Rows of x, y in the map frame as fractional column, row."""
        return transform_points(invert(self.origin), points) / self.resolution

    def centres(self, mask: np.ndarray) -> np.ndarray:
        """The centres of the chosen cells, as rows of x, y in the map frame."""
        return transform_points(self.origin, (np.argwhere(mask)[:, ::-1] + 0.5) * self.resolution)

    def cropped(self, margin: float = 0.5) -> "OccupancyMap":
        """What is known, with this many metres of unknown round it."""
        known = self.cells != 0
        rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
        if not rows.size:
            return replace(self, cells=np.zeros((1, 1), np.int8))
        pad = math.ceil(margin / self.resolution)
        cells = np.pad(self.cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], pad)
        corner = (int(columns[0]) - pad) * self.resolution, (int(rows[0]) - pad) * self.resolution, 0.0
        return replace(self, cells=cells, origin=compose(self.origin, corner))
