"""Leaving a keep-out zone or a wall that was drawn over the robot. It comes before any job."""

import math

from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import OrderResult
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import SearchFailure
from protocol.barriers import Shape
from protocol.messages import GoalType, MissionGoal

_PATIENCE = 10.0  # s


def is_in_zone(world: WorldModel) -> bool:
    if not _beneath(world):
        return False
    world.settle()
    return world.costmap.room_at(world.position) == 0


def _beneath(world: WorldModel) -> set[Shape]:
    return {
        it.shape for it in world.marks.barriers.at(world.position, 2 * world.costmap.resolution) if it.kind != "drop"
    }


class LeaveZoneJob(PlannerJob):
    detail = "leaving a keep-out zone"

    def run(self) -> Steps[OrderResult]:
        world, planner, leaving = self.world, self.world.planner, _beneath(self.world)
        blocked = planner.flood(world.position, math.inf, view=world.costmap.view(without=leaving))
        if blocked is SearchFailure.START_BLOCKED or (outside := planner.nearest_reached()) is None:
            return self.failed("no path: there is no way out of the keep-out zone")
        failure = yield from self.go_to(MissionGoal(GoalType.USER, *outside), _PATIENCE, look=False, without=leaving)
        return self.failed(failure) if failure else self.done("left the keep-out zone")
