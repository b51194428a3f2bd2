"""Cover: drives over all the floor, room by room. It goes round the edges, then in lanes, then over what is left."""

import math
from collections.abc import Sequence

import numpy as np

from procs.nodes.planner.jobs.coverage.floor import CoverFloor
from procs.nodes.planner.jobs.coverage.passes import CoverageSurvey
from procs.nodes.planner.jobs.coverage.sweep import sweep
from procs.nodes.planner.jobs.explore import explore
from procs.nodes.planner.jobs.job import JobContext, PlannerJob, Steps
from procs.nodes.planner.jobs.task import Cause, OrderResult, Task
from protocol import messages as m
from protocol.messages.orders import name_key
from protocol.node import Notice

_SHOW_PERIOD, _SAVE_PERIOD = 2.0, 30.0  # s
_FAR = 5.0  # m: the robot first drives to an area farther than this, since no short pass is worth that by itself
_MOST_RETURNS = 20
_PATIENCE = 10.0  # s for a blocked way to open
_WARNED_BELOW, _FAILED_BELOW = 0.95, 0.5  # shares of the floor


class CoverJob(PlannerJob):
    state = m.MissionState.COVERING

    def __init__(self, context: JobContext, task: Task) -> None:
        super().__init__(context, task)
        assert isinstance(task.command, m.Cover)
        self._names = tuple(sorted(set(map(name_key, task.command.areas))))
        self._floor: CoverFloor | None = None
        self._where = ""

    def run(self) -> Steps[OrderResult]:
        context, world, names = self.context, self.world, self._names
        if not (names or world.in_saved_map or context.explored):
            self.detail = "exploring first"
            yield from explore(self)
        for name in names:
            if reason := context.notes.unknown_area(name):
                return self.failed(reason, Cause.UNKNOWN_PLACE)

        areas = [area for name in names if (area := context.notes.area(name))] or list(context.rooms.current())
        earlier = context.cover if context.cover and context.cover.areas == names else None
        floor = self._floor = CoverFloor(world, areas, context.rooms.labels(), earlier)
        floor.want_shut_off_floor(only_behind_doors=not names)

        self.request = m.BaseRequest(brushes=True)
        show_at, save_at = world.clock, world.clock + _SAVE_PERIOD
        for _ in self._cover(floor, [area.name for area in areas]):
            floor.swept.add(world.position)
            if world.clock >= show_at:
                show_at = world.clock + _SHOW_PERIOD
                self._show(floor)
            if world.clock >= save_at:
                save_at = world.clock + _SAVE_PERIOD
                self.save()
            yield
        self._floor = None
        context.keep_cover(None)
        return self._result(*self._show(floor))

    def save(self) -> None:
        if self._floor:
            self.context.keep_cover(self._floor.swept.stored(self._names))

    def _cover(self, floor: CoverFloor, names: Sequence[str]) -> Steps[None]:
        # Area by area, the nearest first.
        waiting = dict(enumerate(names, 1))
        while waiting:
            number, entry, drive = floor.nearest_area(waiting) or (min(waiting), self.world.position, 0.0)
            self._where = waiting.pop(number)
            if drive > _FAR:
                yield from self.go_to(m.MissionGoal(m.GoalType.USER, *entry), _PATIENCE, look=False)
            yield from self._cover_area(floor, number)

        # Back to what was blocked: to look whether it has gone, and to sweep there if so.
        self._where = "what was blocked"
        tried: list[np.ndarray] = []
        while len(tried) < _MOST_RETURNS and (patch := floor.nearest_patch(tried)) is not None:
            tried.append(patch)
            yield from self.go_to(m.MissionGoal(m.GoalType.USER, *floor.middle_of(patch)), _PATIENCE)
            yield from self._cover_area(floor, patch)

    def _cover_area(self, floor: CoverFloor, area: int | np.ndarray) -> Steps[None]:
        stages = [CoverageSurvey.edges, CoverageSurvey.lanes, CoverageSurvey.touch_ups]
        for passes in [CoverageSurvey.lanes] if self.world.planner.hybrid_astar else stages:
            yield
            survey, cells = floor.survey(), floor.cells_of(area)
            if (to_do := cells & survey.within_reach & ~floor.swept.cells).any():
                yield from sweep(self, passes(survey, cells, to_do))

    def _show(self, floor: CoverFloor) -> tuple[float, float]:
        """Publishes the coverage. Returns the wanted floor in m², and the share of it that is swept."""
        coverage = floor.coverage()
        self.context.outputs.append(coverage)
        wanted, swept = int(np.count_nonzero(coverage.cells)), int(np.count_nonzero(coverage.cells == 2))
        share = swept / max(1, wanted)
        self.detail = f"covering {self._where}; {math.floor(100 * share)} % done"
        return wanted * coverage.resolution**2, share

    def _result(self, floor_m2: float, share: float) -> OrderResult:
        figures = {"floor_m2": floor_m2, "covered_m2": share * floor_m2, "share": share}
        detail = f"covered {math.floor(100 * share)} % of {floor_m2:.1f} m²"
        if share < _WARNED_BELOW:
            detail += "; the rest was blocked or out of reach"
            self.context.outputs.append(Notice(detail, warning=True))
        if share < _FAILED_BELOW:
            return self.failed(f"no path: {detail}", Cause.NO_PATH, **figures)
        return self.done(detail, **figures)
