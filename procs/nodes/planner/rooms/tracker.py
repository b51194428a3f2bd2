"""Keeps the division into rooms in step with the map, and divides only when the floor has changed enough."""

import importlib
import math

import numpy as np
import scipy

from bridges.formats.maps import OccupancyMap
from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.rooms.naming import Anchor, divide, most_central
from protocol.geometry import Point
from protocol.grid import FREE, movable
from protocol.messages import Room, RoomEdits, RoomMap

_CHANGE_AT_REST_M2, _CHANGE_UNDER_WAY_M2 = 0.5, 4.0  # of floor, gained or lost, that is worth a new division
_PERIOD_AT_REST, _PERIOD_UNDER_WAY = 5.0, 30.0  # s between divisions, at least
_LARGEST_UNDER_WAY_M2 = 500.0  # dividing more could delay a path on a small board, so it waits for a rest


class RoomTracker:
    """Unless the rooms are `shown`, they are divided only when an order needs them.

    Dividing needs SciPy, which takes 20 MB. So a run that is `mapping_afresh` leaves it until the robot rests.
    """

    def __init__(self, world: WorldModel, shown: bool, mapping_afresh: bool = False) -> None:
        self._world, self._shown, self._mapping_afresh = world, shown, mapping_afresh
        if shown and not mapping_afresh:
            importlib.import_module("scipy.ndimage")  # scipy loads it on first use, which is too slow for a tick
        self.anchors: tuple[Anchor, ...] = ()
        self.map: RoomMap | None = None
        self._divided_with: RoomEdits | None = None
        self._divided_m2, self._divided_at = 0.0, -math.inf
        self._weighed_m2, self._weighed_at = 0.0, 0.0

    @property
    def edits(self) -> RoomEdits:
        return self._world.marks.notes.rooms

    def restore(self, anchors: tuple[Anchor, ...]) -> None:
        self.anchors = anchors

    def update(self, at_rest: bool) -> None:
        if not self._shown or (self._mapping_afresh and not (at_rest or self.map)):
            return
        world = self._world
        waited = world.clock - self._divided_at
        if self.edits != self._divided_with or (at_rest and waited >= _PERIOD_AT_REST):
            self.current()
        elif world.clock - self._weighed_at >= _PERIOD_UNDER_WAY:
            # A floor that is still growing would soon have to be divided again.
            floor_m2 = world.costmap.floor_m2
            if floor_m2 <= min(_LARGEST_UNDER_WAY_M2, self._weighed_m2 + _CHANGE_UNDER_WAY_M2):
                self.current(_CHANGE_UNDER_WAY_M2)
            self._weighed_m2, self._weighed_at = floor_m2, world.clock

    def current(self, tolerance_m2: float = _CHANGE_AT_REST_M2) -> tuple[Room, ...]:
        """The rooms, divided again first if they are out of date."""
        costmap = self._world.costmap
        is_stale = self.edits != self._divided_with or abs(costmap.floor_m2 - self._divided_m2) > tolerance_m2
        if is_stale and costmap.in_step and costmap.floor_m2 > 0:
            self._divide(costmap)
        return self.map.rooms if self.map else ()

    def labels(self) -> np.ndarray:
        """The rooms' labels, placed as the costmap's cells are."""
        assert self.map
        return placed_like(self._world.costmap, self.map.labels, self.map.row, self.map.column)

    def goal_in(self, room: Room) -> Point:
        """Open floor near the room's middle, clear of zones and of what stands there today."""
        costmap = self._world.costmap
        self._world.settle()
        if not (cells := self.labels() == room.label).any():
            return room.x, room.y
        row, column = most_central(cells, costmap.clearance)
        return costmap.centre(row * cells.shape[1] + column)

    def _divide(self, costmap: Costmap) -> None:
        x, y = costmap.origin.tolist()
        grid = OccupancyMap(costmap.values, costmap.resolution, (x, y, 0.0))
        # A shut door or a person stands on floor, and does not change the rooms.
        labels, rooms, self.anchors = divide(grid, (grid.cells <= FREE) | movable(grid.cells), self.edits, self.anchors)
        rows, columns = bounds(labels)
        row, column = corner_cell(costmap)
        self.map = RoomMap(
            grid.resolution, column + columns.start, row + rows.start, labels[rows, columns].copy(), rooms
        )
        self._divided_with, self._divided_m2, self._divided_at = self.edits, costmap.floor_m2, self._world.clock


def corner_cell(costmap: Costmap) -> tuple[int, int]:
    """The map's row and column of the costmap's first cell."""
    column, row = np.rint(costmap.origin / costmap.resolution).astype(int).tolist()
    return row, column


def bounds(cells: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns that hold every cell that is set."""
    boxes = scipy.ndimage.find_objects((cells != 0).view(np.uint8))
    return boxes[0] if boxes else (slice(0, 1), slice(0, 1))


def placed_like(costmap: Costmap, cells: np.ndarray, row: int, column: int) -> np.ndarray:
    """A copy, in the costmap's place and shape, of an array that begins at this row and column of the map."""
    placed, offset = np.zeros(costmap.kinds.shape, cells.dtype), np.subtract((row, column), corner_cell(costmap))
    low, high = np.maximum(offset, 0), np.minimum(offset + cells.shape, placed.shape)
    if (low < high).all():
        placed[*map(slice, low, high)] = cells[*map(slice, low - offset, high - offset)]
    return placed
