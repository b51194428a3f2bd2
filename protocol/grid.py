"""Log-odds grids as readers see them."""

import numpy as np

from protocol.messages import GridUpdate

# A cell is free at or below FREE, occupied at or above OCCUPIED, and unknown between them.
FREE = -1
OCCUPIED = 1
# Occupied cells below MOVABLE are lasting structure: they have never been seen as open floor.
MOVABLE = 65  # from here up, a cell is occupied now but was once open floor, as under a shut door or a chair
DRAWN = 127  # a wall that a person drew, which no beam clears
MAX_CELLS = 64 * 2**20


def movable(cells: np.ndarray) -> np.ndarray:
    """Which cells hold something that stands on what was once open floor, and so may have gone since."""
    return (cells >= MOVABLE) & (cells < DRAWN)


class GridMirror:
    """A copy of the mapper's grid. `cells[r, c]` is the map's cell (`column + c`, `row + r`)."""

    def __init__(self) -> None:
        self.cells = np.zeros((0, 0), dtype=np.int8)
        self.column = self.row = 0
        self.resolution = 0.05
        self.revision = -1
        self.in_step = False

    def apply(self, update: GridUpdate) -> bool:
        """False when an update was missed: send a `GridRequest`, and the mirror is in step again with the answer."""
        if update.complete:
            self.cells, self.column, self.row = update.cells.copy(), update.column, update.row
            self.resolution, self.in_step = update.resolution, True
        else:
            self.in_step = self.in_step and update.revision == self.revision + 1 and self._paste(update)
        self.revision = update.revision
        return self.in_step

    def _paste(self, update: GridUpdate) -> bool:
        (height, width), (rows, columns) = self.cells.shape, update.cells.shape
        row, column = update.row - self.row, update.column - self.column
        below, left = max(0, -row), max(0, -column)
        above, right = max(0, row + rows - height), max(0, column + columns - width)
        if below or left or above or right:
            if (below + height + above) * (left + width + right) > MAX_CELLS:
                return False
            self.cells = np.pad(self.cells, ((below, above), (left, right)))
            self.row, self.column = self.row - below, self.column - left
        self.cells[row + below : row + below + rows, column + left : column + left + columns] = update.cells
        return True
