"""What the Python API returns."""

import io
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from protocol.grid import FREE, OCCUPIED
from protocol.marks import is_guess, marks_in, why
from protocol.messages import GridUpdate, MapNotes
from protocol.messages.orders import MarkCause, Position

PICTURE_PIXELS = 600  # a small map is enlarged to about this size
_GREYS = np.array([205, 254, 0], np.uint8)  # unknown, free and occupied, as in a ROS map


class MapPose(NamedTuple):
    """In the map frame: metres, and radians counter-clockwise from the x axis."""

    x: float
    y: float
    theta: float


class NamedPose(NamedTuple):
    """A place in the map frame. With no `theta`, any heading will do."""

    x: float
    y: float
    theta: float | None = None


class ExplainedMark(msgspec.Struct, frozen=True):
    """Something that the robot has met and keeps away from. A `guess` is looked at again; the rest stands for good."""

    id: str
    cause: MarkCause
    why: str
    guess: bool
    points: tuple[Position, ...]


def explained_marks(notes: MapNotes) -> list[ExplainedMark]:
    return [ExplainedMark(mark.id, mark.cause, why(mark), is_guess(mark), mark.points) for mark in marks_in(notes)]


@dataclass(frozen=True, eq=False)
class Map:
    """`cells[row, column]` is int8 log-odds: below 0 free, above 0 occupied, 0 unknown. Rows go up in y.

    `origin` is the x and y of the outer corner of `cells[0, 0]`, and `resolution` is a cell's side, in metres.
    """

    cells: np.ndarray
    resolution: float
    origin: tuple[float, float]

    @classmethod
    def of(cls, grid: GridUpdate) -> "Map":
        return cls(grid.cells, grid.resolution, (grid.column * grid.resolution, grid.row * grid.resolution))

    @property
    def free(self) -> np.ndarray:
        return self.cells <= FREE

    @property
    def occupied(self) -> np.ndarray:
        return self.cells >= OCCUPIED

    def cell_at(self, x: float, y: float) -> tuple[int, int]:
        """The row and column of a position. They may lie outside `cells`."""
        return int((y - self.origin[1]) // self.resolution), int((x - self.origin[0]) // self.resolution)

    def position_of(self, row: int, column: int) -> tuple[float, float]:
        """The x and y of a cell's centre."""
        return self.origin[0] + (column + 0.5) * self.resolution, self.origin[1] + (row + 0.5) * self.resolution

    def png(self) -> bytes:
        """A picture of what is known, with y upward."""
        from PIL import Image

        image = Image.fromarray(_GREYS[self.free + 2 * self.occupied][::-1])
        image = image.crop(Image.fromarray(self.cells[::-1] != 0).getbbox())
        scale, file = max(1, PICTURE_PIXELS // max(image.size)), io.BytesIO()
        image.resize((image.width * scale, image.height * scale), Image.Resampling.NEAREST).save(file, "PNG")
        return file.getvalue()

    _repr_png_ = png  # notebooks show this

    def __repr__(self) -> str:
        return f"Map({self.cells.shape[0]} rows, {self.cells.shape[1]} columns, {self.resolution:g} m a cell)"
