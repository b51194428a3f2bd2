"""Finds what a person has painted in a run's `map.pgm` since the mapper wrote it."""

import zlib
from pathlib import Path

import numpy as np

from bridges.formats.maps import MAP_FILE, OccupancyMap, read_ros_map
from procs.nodes.mapper.journal import ImageEdit, SavedImage
from protocol.errors import InputError

TOLERANCE = 2  # cells by which a wall may differ between releases
FEWEST_CELLS, LEAST_SHARE = 8, 0.005  # of the walls, for a difference to be an edit


def saved_image(grid: OccupancyMap) -> SavedImage:
    return SavedImage(len(grid.cells), grid.cells.shape[1], zlib.compress(np.sign(grid.cells).tobytes(), 1))


class RunImage:
    """The image in an earlier run's folder. Its `problem` says why it is not used, if it has been edited."""

    def __init__(self, folder: Path) -> None:
        self.problem = ""
        self._folder, self._found = folder, None
        try:
            self._found = read_ros_map(folder / MAP_FILE) if (folder / MAP_FILE).exists() else None
        except InputError as error:
            self.problem = f"The map's image is not used, and mapping goes on from the journal: {error}"

    def edit_of(self, written: SavedImage | None, drawn: OccupancyMap) -> ImageEdit | None:
        """`written` is the image as the journal has it, and `drawn` the map that the journal gives."""
        if (found := self._found) is None or found.as_measured:
            return None
        if written is None:
            if _differ_in_walls(found, drawn):
                self._refuse("it differs from the journal, which has no copy of it to tell the edits by")
            return None
        if found.cells.shape != (written.rows, written.columns):
            self._refuse("its size has changed")
            return None
        before = np.frombuffer(zlib.decompress(written.cells), np.int8).reshape(found.cells.shape)
        walls, floor = found.occupied & (before <= 0), found.free & (before >= 0)
        if ((found.cells == 0) & (before != 0)).any():
            self._refuse("only black and white count", "The grey painted in")
        return (
            ImageEdit(found.centres(walls), found.centres(floor), found.resolution) if (walls | floor).any() else None
        )

    def _refuse(self, why: str, what: str = "Any edit of") -> None:
        self.problem = (
            f"{what} map.pgm in {self._folder} is not used: {why}. To use the image as it is, give --map its"
            f" {MAP_FILE}; or use the dashboard's wall pen and eraser"
        )


def _differ_in_walls(first: OccupancyMap, second: OccupancyMap) -> bool:
    strays = _walls_away_from(first, second) + _walls_away_from(second, first)
    return strays >= max(FEWEST_CELLS, LEAST_SHARE * np.count_nonzero(first.occupied))


def _walls_away_from(grid: OccupancyMap, other: OccupancyMap) -> int:
    occupied, cells = np.pad(other.occupied, 1), np.floor(other.to_cells(grid.centres(grid.occupied))).astype(int) + 1
    near = np.zeros(len(cells), bool)
    for offset in np.ndindex(2 * TOLERANCE + 1, 2 * TOLERANCE + 1):
        columns, rows = np.clip(cells + offset - TOLERANCE, 0, np.subtract(occupied.shape[::-1], 1)).T
        near |= occupied[rows, columns]
    return int(np.count_nonzero(~near))
