"""The floor of one cover: its areas, what is wanted of them, and what has been swept."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import scipy

from procs.nodes.planner.costmap.distance_transform import FLOOR
from procs.nodes.planner.costmap.zones import fill
from procs.nodes.planner.jobs.coverage.passes import CoverageSurvey
from procs.nodes.planner.jobs.coverage.progress import CoverProgress, SweptFloor
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.rooms.naming import most_central
from procs.nodes.planner.rooms.tracker import bounds, corner_cell, placed_like
from procs.nodes.planner.search.astar import STRAIGHT
from protocol.geometry import Point
from protocol.grid import movable
from protocol.messages import Coverage, Room, Zone

_WORTH_A_DRIVE_M2 = 0.15  # the smallest patch that the robot comes back for
_SHUT_OFF_M2 = 1.0  # less floor than this, out of reach, is a nook and not a room behind a door
_NEAR_PATCH = 0.5  # m round a patch that are swept with it


class CoverFloor:
    """Areas are numbered from 1. Floor is wanted once it has been within reach, even if it is blocked later.

    Masks are placed as the costmap's cells were at the last `survey`. A patch is an array of points, so it lasts.
    """

    def __init__(
        self, world: WorldModel, areas: Sequence[Room | Zone], room_labels: np.ndarray, earlier: CoverProgress | None
    ) -> None:
        self._world, self._costmap, self._corner = world, world.costmap, corner_cell(world.costmap)
        self.swept = SweptFloor(world.costmap, world.footprint.half_width, earlier)
        self._areas, self._wanted = np.zeros(room_labels.shape, np.int16), np.zeros(room_labels.shape, bool)

        # Floor that is in no room, such as a nook, goes with the nearest.
        nearest = scipy.ndimage.distance_transform_edt(room_labels == 0, return_distances=False, return_indices=True)
        room_labels = room_labels[*nearest]
        for number, area in enumerate(areas, 1):
            cells = room_labels == area.label if isinstance(area, Room) else np.zeros(room_labels.shape, bool)
            if isinstance(area, Zone):
                fill(cells, (np.array(area.corners) - world.costmap.origin) / world.costmap.resolution)
            self._areas[cells] = number

    def want_shut_off_floor(self, only_behind_doors: bool) -> None:
        """Wants floor that is out of reach too: all of it, or that behind something which has not always been there."""
        costmap, marks = self._costmap, self._world.marks
        self._world.settle()
        if_open = costmap.view(
            without={mark.id for mark in marks.guesses}, floor=movable(costmap.values) | marks.pane_cells(costmap)
        )
        may_open = CoverageSurvey(self._world, if_open).within_reach | (not only_behind_doors)
        survey = self.survey()
        shut_off = survey.open_floor & ~survey.within_reach & may_open & (self._areas > 0)
        parts, _ = scipy.ndimage.label(shut_off)
        self._wanted |= shut_off & (self._sizes_m2(parts) >= _SHUT_OFF_M2)[parts]

    def survey(self) -> CoverageSurvey:
        survey = CoverageSurvey(self._world)
        self._align()
        self._wanted |= survey.within_reach & (self._areas > 0)
        return survey

    def cells_of(self, area: int | np.ndarray) -> np.ndarray:
        """The mask of a numbered area, or of a patch and the floor round it."""
        if isinstance(area, int):
            return np.asarray(self._areas == area)
        side = 2 * math.ceil(_NEAR_PATCH / self._costmap.resolution) + 1
        return np.asarray(scipy.ndimage.maximum_filter(self._mask_of(area), side) & (self._areas > 0))

    def nearest_area(self, numbers: Collection[int]) -> tuple[int, Point, float] | None:
        """Of these areas, the one with floor to do at the shortest drive, with that point and the drive's length."""
        drivable, cost = self.survey().drivable, self._world.planner.search.cost
        to_do = np.where(drivable & ~self.swept.cells, self._areas, 0)
        worthwhile = np.flatnonzero(self._sizes_m2(to_do) >= _WORTH_A_DRIVE_M2)
        if not len(cells := np.flatnonzero(np.isin(to_do, np.intersect1d(worthwhile, list(numbers))))):
            return None
        cell = int(cells[cost[cells].argmin()])
        return int(to_do.flat[cell]), self._costmap.centre(cell), cost[cell] / STRAIGHT * self._costmap.resolution

    def nearest_patch(self, tried: Sequence[np.ndarray]) -> np.ndarray | None:
        """The nearest patch of wanted floor that is neither swept nor tried again."""
        costmap, within_reach = self._costmap, self.survey().within_reach
        left = self._wanted & ~self.swept.cells
        for patch in tried:
            left &= ~self.cells_of(patch)
        patches, count = scipy.ndimage.label(scipy.ndimage.binary_opening(left, np.ones((3, 3), bool)))

        # A nook that is only just too narrow comes and goes as the map settles, and is not worth the drive.
        is_promising = np.bincount(patches[within_reach | (costmap.kinds != FLOOR)], minlength=count + 1) > 0
        is_worth = self._sizes_m2(patches) >= np.where(is_promising, _WORTH_A_DRIVE_M2, _SHUT_OFF_M2)
        if not len(cells := np.flatnonzero(is_worth[patches] & (patches > 0))):
            return None
        nearest = cells[np.hypot(*(costmap.centres(cells) - self._world.position).T).argmin()]
        return costmap.centres(np.flatnonzero(patches == patches.flat[nearest]))

    def middle_of(self, patch: np.ndarray) -> Point:
        row, column = most_central(self._mask_of(patch), self._costmap.clearance)
        return self._costmap.centre(row * self._costmap.kinds.shape[1] + column)

    def coverage(self) -> Coverage:
        self._align()
        (row, column), (rows, columns) = self._corner, bounds(self._wanted)
        cells = self._wanted[rows, columns] * (1 + self.swept.cells[rows, columns].view(np.uint8))
        return Coverage(self._costmap.resolution, column + columns.start, row + rows.start, cells)

    def _align(self) -> None:
        costmap = self._costmap
        if (corner_cell(costmap), costmap.kinds.shape) != (self._corner, self._areas.shape):
            self._areas, self._wanted = (placed_like(costmap, it, *self._corner) for it in (self._areas, self._wanted))
            self._corner = corner_cell(costmap)

    def _sizes_m2(self, labels: np.ndarray) -> np.ndarray:
        return np.bincount(labels.reshape(-1)) * self._costmap.resolution**2

    def _mask_of(self, points: np.ndarray) -> np.ndarray:
        return self._costmap.mask_of(self._costmap.cells_at(points))
