"""Following a user's own path. The robot drives to its start, and does not go round what blocks it."""

import math
from collections.abc import Collection

import numpy as np
from msgspec.structs import replace

from procs.nodes.planner.costmap.silence import speed_limit
from procs.nodes.planner.jobs.follow_path import STRAYED, FollowPath, densified, heading_at_start
from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import OrderResult
from procs.nodes.planner.navigation.recheck import Recheck
from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.grid import DRAWN
from protocol.messages import Follow, GoalType, MissionGoal

LONGEST_PATH = 1000.0  # m
_ON_PATH = 0.2  # m: from farther away the robot plans its way to the path
_CHECKED_POINTS = 12  # ahead, against zones and hazards that have come since the order
_SAVED_EVERY = 40  # points, since each checkpoint holds the whole path


class FollowJob(PlannerJob):
    detail = "following the path"

    def run(self) -> Steps[OrderResult]:
        order, world = self.task.command, self.world
        assert isinstance(order, Follow)
        points, recheck = densified(np.array(order.points)), Recheck(world)
        while True:
            first = self.task.progress
            if math.dist(world.position, points[first]) > _ON_PATH:
                x, y = points[first].tolist()
                goal = MissionGoal(GoalType.USER, x, y, heading_at_start(points[first:]))
                if failure := (yield from self.go_to(goal)):
                    return self.failed(f"could not get to the path: {failure}")
            path = self.journey = FollowPath(world, points[first:], world.settings.planner.patience, order.theta)
            while not (path.arrived or path.failure):
                ahead = path.points[path.index : path.index + _CHECKED_POINTS]
                recheck.lift([mark.id for mark in recheck.doubtful() if mark.cause != "pane"], ahead)
                if barrier := barrier_on(world, ahead, recheck.lifted()):
                    return self.failed(barrier)
                path.step()
                recheck.step(path.arrived)
                limit = speed_limit(world.view(), path.points[path.index :], world.settings.body)
                world.publisher.limit_speed(limit, recheck.speed_limit())
                if first + path.index >= self.task.progress + _SAVED_EVERY:
                    self.task = replace(self.task, progress=first + path.index)
                yield
            if path.failure != STRAYED or path.index == 0:
                return self.failed(path.failure) if path.failure else self.arrived(path.goal)
            self.task = replace(self.task, progress=first + path.index)


def barrier_on(world: WorldModel, points: np.ndarray, without: Collection[str] = ()) -> str:
    """Names a barrier, mark or painted wall that the body would touch along these points. No lidar shows them."""
    radius, costmap = world.footprint.half_width, world.costmap
    is_drawn = (costmap.values == DRAWN) & ~world.marks.pane_cells(costmap)
    for x, y in points.tolist():
        what = world.marks.in_the_way((x, y), radius, without)
        if what or is_drawn[costmap.window((x, y), radius)].any():
            return f"no path: the path leads {what or 'through a drawn wall'}, at ({x:z.1f}, {y:z.1f})"
    return ""
