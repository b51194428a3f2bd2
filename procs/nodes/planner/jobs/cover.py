"""Cover: drives over all the floor, room by room. It goes round the edges, then in lanes, then over what is left."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from procs.nodes.planner.costmap import Costmap
from procs.nodes.planner.distance_transform import FLOOR
from procs.nodes.planner.jobs.coverage.passes import CoverageSurvey
from procs.nodes.planner.jobs.coverage.progress import SweptFloor
from procs.nodes.planner.jobs.coverage.sweep import sweep
from procs.nodes.planner.jobs.explore import explore
from procs.nodes.planner.jobs.job import Job, JobContext, Steps
from procs.nodes.planner.jobs.task import Cause, OrderResult, Task
from procs.nodes.planner.rooms.naming import most_central
from procs.nodes.planner.rooms.tracker import bounds, corner_cell, placed_like
from procs.nodes.planner.zones import fill
from protocol import messages as m
from protocol.grid import movable
from protocol.messages.orders import name_key
from protocol.node import Notice

_SHOW_PERIOD, _SAVE_PERIOD = 2.0, 30.0  # s
_WORTH_RETURNING_M2 = 0.15  # the smallest patch that the robot comes back for
_MOST_RETURNS = 20
_RETURN_PATIENCE = 10.0  # s for a blocked way to open
_NEAR_PATCH = 0.5  # m round a patch that are swept with it
_COMPLETE, _FAILED_BELOW = 0.95, 0.5  # shares of the floor: less than the first is warned of


class CoverJob(Job):
    state = m.MissionState.COVERING

    def __init__(self, context: JobContext, task: Task) -> None:
        super().__init__(context, task)
        assert isinstance(task.command, m.Cover)
        self._names, self._key = task.command.areas, tuple(sorted(set(map(name_key, task.command.areas))))
        self._swept: SweptFloor | None = None
        # The areas' numbers, and all their floor that has been open to the robot at some time during the job.
        self._areas, self._wanted = np.zeros((1, 1), np.int16), np.zeros((1, 1), bool)
        self._corner = (0, 0)
        self._where, self._share = "", 0.0

    def run(self) -> Steps[OrderResult]:
        context, world = self.context, self.world
        if not (self._names or world.in_saved_map or context.explored):
            self.detail = "exploring first"
            yield from explore(self)
        for name in self._names:
            if reason := context.notes.unknown_area(name):
                return self.failed(reason, Cause.UNKNOWN_PLACE)

        self.request = m.BaseRequest(brushes=True)
        earlier = context.cover if context.cover and context.cover.areas == self._key else None
        swept = self._swept = SweptFloor(world.costmap, world.footprint.half_width, earlier)
        show_at, save_at = world.clock, world.clock + _SAVE_PERIOD
        for _ in self._cover(swept):
            swept.add(world.position)
            if world.clock >= show_at:
                show_at = world.clock + _SHOW_PERIOD
                self._show(swept)
            if world.clock >= save_at:
                save_at = world.clock + _SAVE_PERIOD
                self.save()
            yield
        self._swept = context.cover = None
        return self._result(swept)

    def save(self) -> None:
        if self._swept:
            self.context.cover = self._swept.stored(self._key)

    def _cover(self, swept: SweptFloor) -> Steps[None]:
        # Room by room, the nearest first.
        names = self._lay_out()
        while names:
            number = self._nearest(list(names), swept)
            self._where = names.pop(number)
            yield from self._cover_area(partial(self._numbered, number), swept)

        # Back to what was blocked: to look whether it has gone, and to sweep there if so.
        self._where = "what was blocked"
        tried: list[np.ndarray] = []
        while len(tried) < _MOST_RETURNS and (patch := self._nearest_patch(swept, tried)) is not None:
            tried.append(patch)
            costmap = self.world.costmap
            cells = _mask_of(costmap, patch)
            row, column = most_central(cells, costmap.clearance)
            goal = m.MissionGoal(m.GoalType.USER, *costmap.centre(row * cells.shape[1] + column))
            yield from self.go_to(goal, _RETURN_PATIENCE)
            yield from self._cover_area(partial(self._round, patch), swept)

    def _cover_area(self, area: Callable[[], np.ndarray], swept: SweptFloor) -> Steps[None]:
        def edges() -> list[np.ndarray]:
            return [] if self.world.planner.hybrid_astar else survey.edges(area(), to_do)

        def lanes() -> list[np.ndarray]:
            return survey.lanes(to_do, survey.wall_direction(area()))

        def touch_ups() -> list[np.ndarray]:
            return [] if self.world.planner.hybrid_astar else survey.touch_ups(to_do)

        for passes in (edges, lanes, touch_ups):
            yield
            survey = self._survey()
            if (to_do := area() & survey.within_reach & ~swept.cells).any():
                yield from sweep(self, passes())

    def _lay_out(self) -> dict[int, str]:
        """Numbers the cells of each area, and returns the areas' names by number."""
        context, costmap = self.context, self.world.costmap
        areas = [context.notes.area(name) for name in self._key] or list(context.rooms.current())
        labels = context.rooms.labels()
        # Floor that is in no room, such as a nook, goes with the nearest.
        labels = labels[*ndimage.distance_transform_edt(labels == 0, return_distances=False, return_indices=True)]
        self._areas, self._corner = np.zeros(labels.shape, np.int16), corner_cell(costmap)
        for number, area in enumerate(areas, 1):
            cells = labels == area.label if isinstance(area, m.Room) else np.zeros(labels.shape, bool)
            if isinstance(area, m.Zone):
                fill(cells, (np.array(area.corners) - costmap.origin) / costmap.resolution)
            self._areas[cells] = number

        # Floor behind a shut door is wanted too, but not floor that no way has ever led to.
        with costmap.using(clearance=costmap.clearance_if_open(movable(costmap.values))):
            survey = CoverageSurvey(self.world)
        self._wanted = (survey.open_floor if self._names else survey.within_reach) & (self._areas > 0)
        self._wanted &= costmap.kinds == FLOOR
        return {number: area.name for number, area in enumerate(areas, 1) if area}

    def _survey(self) -> CoverageSurvey:
        survey = CoverageSurvey(self.world)
        self._align()
        self._wanted |= survey.within_reach & (self._areas > 0)
        return survey

    def _align(self) -> None:
        costmap = self.world.costmap
        if (corner_cell(costmap), costmap.kinds.shape) != (self._corner, self._areas.shape):
            self._areas, self._wanted = (placed_like(costmap, it, *self._corner) for it in (self._areas, self._wanted))
            self._corner = corner_cell(costmap)

    def _nearest(self, numbers: list[int], swept: SweptFloor) -> int:
        """Of these areas, the one with floor to do at the shortest drive."""
        survey, search = self._survey(), self.world.planner.search
        cells = np.flatnonzero(np.isin(self._areas, numbers) & survey.drivable & ~swept.cells)
        return int(self._areas.flat[cells[search.cost[cells].argmin()]]) if len(cells) else numbers[0]

    def _nearest_patch(self, swept: SweptFloor, tried: Sequence[np.ndarray]) -> np.ndarray | None:
        """The points of the nearest patch of wanted floor that is neither swept nor tried again."""
        costmap = self.world.costmap
        self._survey()
        left = self._wanted & ~swept.cells
        for patch in tried:
            left &= ~self._round(patch)
        patches, _ = ndimage.label(ndimage.binary_opening(left, np.ones((3, 3), bool)))
        is_large = np.bincount(patches.reshape(-1)) * costmap.resolution**2 >= _WORTH_RETURNING_M2
        if not len(cells := np.flatnonzero(is_large[patches] & (patches > 0))):
            return None
        nearest = cells[np.hypot(*(costmap.centres(cells) - self.world.position).T).argmin()]
        return costmap.centres(np.flatnonzero(patches == patches.flat[nearest]))

    def _numbered(self, number: int) -> np.ndarray:
        return np.asarray(self._areas == number)

    def _round(self, patch: np.ndarray) -> np.ndarray:
        costmap = self.world.costmap
        side = 2 * math.ceil(_NEAR_PATCH / costmap.resolution) + 1
        return np.asarray(ndimage.maximum_filter(_mask_of(costmap, patch), side) & (self._areas > 0))

    def _show(self, swept: SweptFloor) -> None:
        self._align()
        (row, column), (rows, columns) = self._corner, bounds(self._wanted)
        cells = self._wanted[rows, columns] * (1 + swept.cells[rows, columns].view(np.uint8))
        self.context.outputs.append(
            m.Coverage(self.world.costmap.resolution, column + columns.start, row + rows.start, cells)
        )
        self._share = int(np.count_nonzero(cells == 2)) / max(1, int(np.count_nonzero(cells)))
        self.detail = f"covering {self._where}; {math.floor(100 * self._share)} % done"

    def _result(self, swept: SweptFloor) -> OrderResult:
        self._show(swept)
        floor_m2 = np.count_nonzero(self._wanted) * self.world.costmap.resolution**2
        figures = {
            "floor_m2": float(floor_m2),
            "covered_m2": float(self._share * floor_m2),
            "share": float(self._share),
        }
        detail = f"covered {math.floor(100 * self._share)} % of {floor_m2:.1f} m²"
        if self._share < _COMPLETE:
            detail += "; the rest was blocked or out of reach"
            self.context.outputs.append(Notice(detail, warning=True))
        if self._share < _FAILED_BELOW:
            return self.failed(f"no path: {detail}", Cause.NO_PATH, **figures)
        return self.done(detail, **figures)


def _mask_of(costmap: Costmap, points: np.ndarray) -> np.ndarray:
    mask = np.zeros(costmap.kinds.shape, bool)
    mask.reshape(-1)[costmap.cells_at(points)] = True
    return mask
