"""Leaving a keep-out zone that was drawn over the robot. It comes before any job."""

import math

from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import OrderResult
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import SearchFailure
from protocol.messages import GoalType, MissionGoal

_PATIENCE = 10.0  # s


def is_in_zone(world: WorldModel) -> bool:
    if not world.zones_at(world.position, 2 * world.costmap.resolution):
        return False
    world.settle()
    return world.costmap.room_at(world.position) == 0


class LeaveZoneJob(PlannerJob):
    detail = "leaving a keep-out zone"

    def run(self) -> Steps[OrderResult]:
        world, planner = self.world, self.world.planner
        clearance = world.costmap.clearance.copy()
        world.leaving = world.zones_at(world.position, 2 * world.costmap.resolution)
        world.settle()
        blocked = planner.flood(world.position, math.inf) is SearchFailure.START_BLOCKED
        if blocked or (outside := planner.nearest_reached(clearance)) is None:
            return self.failed("no path: there is no way out of the keep-out zone")
        failure = yield from self.go_to(MissionGoal(GoalType.USER, *outside), _PATIENCE, look=False)
        world.leaving = ()
        return self.failed(failure) if failure else self.done("left the keep-out zone")
