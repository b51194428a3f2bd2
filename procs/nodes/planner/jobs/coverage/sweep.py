"""Driving a set of passes: always the nearest next, and on from behind whatever blocks one."""

import math

import numpy as np

from procs.nodes.planner.jobs.follow_path import FollowPath, densified, heading_at_start
from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.navigation.recheck import Recheck
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import STRAIGHT, UNREACHED
from protocol.geometry import length_of
from protocol.messages import GoalType, MissionGoal

_PATIENCE = 1.5  # s at an obstacle: what is skipped is tried again later
_TRANSIT_PATIENCE = 5.0  # s
_NEAR = 1.5  # m within which the next pass is sought first, and reached in a straight line if that is clear
_DRIVE_PER_METRE = 8  # m beyond that, which each metre of a pass is worth driving to get to it
_CHECKED_POINTS = 8  # ahead, against the map
_SKIPPED_POINTS = 8  # of a pass, from where it was blocked
_FLICKER_CM = 5  # a pass holds with this much less clearance than the robot plans with
_MOST_FAILURES = 4  # transits in a row, after which the passes are left for later


def sweep(job: PlannerJob, passes: list[np.ndarray]) -> Steps[None]:
    world, failures, recheck = job.world, 0, Recheck(job.world)
    while failures < _MOST_FAILURES and (line := _take_nearest(world, passes)) is not None:
        if not _is_straight_ahead(world, line[0]):
            x, y = line[0].tolist()
            goal = MissionGoal(GoalType.USER, x, y, heading_at_start(line) if world.planner.hybrid_astar else None)
            if (yield from job.go_to(goal, _TRANSIT_PATIENCE, look=False)):
                failures += 1
                yield
                continue
        failures = 0
        lead_in = densified(np.array([world.position, line[0]]))[:-1] if not world.planner.hybrid_astar else line[:0]
        job.set_out(path := FollowPath(world, np.vstack([lead_in, line]), _PATIENCE))
        while not (path.arrived or path.failure or _is_closed(world, path, len(lead_in))):
            path.step()
            world.publisher.limit_speed(recheck.speed_limit())
            if not path.arrived:
                yield
        if not path.arrived:
            job.context.counts["passes_blocked"] += 1
            if path.failure:
                world.mark_what_is_in_view()
            passes += _open_end(world, line[max(0, path.index - len(lead_in)) + _SKIPPED_POINTS :])
            yield from job.stand(0, "going round something in the way")


def _take_nearest(world: WorldModel, passes: list[np.ndarray]) -> np.ndarray | None:
    """Removes the pass that is the shortest drive away, and returns it to begin there. A loop may begin anywhere."""
    costmap = world.costmap
    world.settle()
    if not passes or costmap.room_at(world.position) == 0:
        return None
    entries = [
        (which, index)
        for which, line in enumerate(passes)
        for index in (range(len(line) - 1) if _is_loop(line) else (0, len(line) - 1))
    ]
    points = np.array([passes[which][index] for which, index in entries])
    cells = costmap.cells_near(points, 1.5 * costmap.resolution)
    worth = _NEAR + _DRIVE_PER_METRE * np.array([length_of(line) for line in passes])[[which for which, _ in entries]]
    for reach in (_NEAR, math.inf):
        world.planner.flood(world.position, reach, squeeze=reach == math.inf)
        costs = world.planner.search.cost[cells].min(axis=1)
        costs[costs > worth / costmap.resolution * STRAIGHT] = UNREACHED
        if costs.min() < UNREACHED:
            which, index = entries[int(costs.argmin())]
            line = passes.pop(which)
            if _is_loop(line):
                return np.vstack([line[index:-1], line[: index + 1]])
            return line[::-1] if index else line
    return None


def _is_loop(line: np.ndarray) -> bool:
    return len(line) > 2 and bool((line[0] == line[-1]).all())


def _is_straight_ahead(world: WorldModel, point: np.ndarray) -> bool:
    if world.planner.hybrid_astar or math.dist(world.position, point) > _NEAR:
        return False
    room = world.costmap.room_along(densified(np.array([world.position, point])))
    return bool(room.min() >= min(world.planner.least_cm, room[0], room[-1]))


def _is_closed(world: WorldModel, path: FollowPath, first: int) -> bool:
    """Whether the map has closed the pass just ahead, since it was planned."""
    world.settle()
    ahead = path.points[max(first, path.index) : path.index + _CHECKED_POINTS]
    return bool((world.costmap.room_along(ahead) < world.planner.least_cm - _FLICKER_CM).any())


def _open_end(world: WorldModel, line: np.ndarray) -> list[np.ndarray]:
    """The line from where it is open again, if it is."""
    world.settle()
    is_open = world.costmap.room_along(line) >= world.planner.least_cm
    return [line[is_open.argmax() :]] if is_open.sum() > _SKIPPED_POINTS / 2 else []
