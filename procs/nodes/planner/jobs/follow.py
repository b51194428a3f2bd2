"""Following a user's own path. The robot drives to its start, and does not go round what blocks it."""

import math

import numpy as np
from msgspec.structs import replace

from procs.nodes.planner.costmap.silence import speed_limit
from procs.nodes.planner.costmap.zones import touches
from procs.nodes.planner.jobs.follow_path import STRAYED, FollowPath, densified, heading_at_start
from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import OrderResult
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
        points = densified(np.array(order.points))
        while True:
            first = self.task.progress
            if math.dist(world.position, points[first]) > _ON_PATH:
                x, y = points[first].tolist()
                goal = MissionGoal(GoalType.USER, x, y, heading_at_start(points[first:]))
                if failure := (yield from self.go_to(goal)):
                    return self.failed(f"could not get to the path: {failure}")
            path = self.journey = FollowPath(world, points[first:], world.settings.planner.patience, order.theta)
            while not (path.arrived or path.failure):
                if barrier := barrier_on(world, path.points[path.index : path.index + _CHECKED_POINTS]):
                    return self.failed(barrier)
                path.step()
                world.publisher.limit_speed(speed_limit(world.view(), path.points[path.index :], world.settings.body))
                if first + path.index >= self.task.progress + _SAVED_EVERY:
                    self.task = replace(self.task, progress=first + path.index)
                yield
            if path.failure != STRAYED or path.index == 0:
                return self.failed(path.failure) if path.failure else self.arrived(path.goal)
            self.task = replace(self.task, progress=first + path.index)


def barrier_on(world: WorldModel, points: np.ndarray) -> str:
    """Names a keep-out zone, hazard or drawn wall that the body would touch along these points. No lidar shows them."""
    radius, costmap = world.footprint.half_width, world.costmap
    for zone in world.zones:
        corners = np.array(zone.corners)
        near = ((points >= corners.min(axis=0) - radius) & (points <= corners.max(axis=0) + radius)).all(axis=1)
        if any(touches(zone, (x, y), radius) for x, y in points[near].tolist()):
            return f"no path: the path leads into the keep-out zone {zone.name!r}"
    hazards = world.obstruction_points()
    for x, y in points.tolist():
        if len(hazards) and np.hypot(*(hazards - (x, y)).T).min() < radius:
            return f"no path: the path leads over a hazard that the robot has met, at ({x:z.1f}, {y:z.1f})"
        if (costmap.values[costmap.window((x, y), radius)] == DRAWN).any():
            return f"no path: the path leads through a drawn wall, at ({x:z.1f}, {y:z.1f})"
    return ""
