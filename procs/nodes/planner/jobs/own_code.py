"""A course's own planner or controller, in place of ours. They run in this process, so the gate never waits on them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridges.devices.own_drivers import describe_failure, load_own
from procs.nodes.planner.jobs.follow import LONGEST_PATH
from procs.nodes.planner.jobs.follow_path import densified, length_of
from procs.nodes.planner.navigation.path_publisher import PathPublisher
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import GlobalPlanner, PlannedPath
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.geometry import Point, Transform, transform_points
from protocol.messages import GoalType, MissionGoal, PathMessage, PathProgress, VelocityRequest

_WAY_OUT = 0.4  # m round a start or goal in a tight spot, within which cells no tighter than it count as free
_HAND_OVER = 0.2  # m of path that are left to our controller, which settles on the goal and its heading
_TRACKED_POINTS = 10  # ahead, among which the robot's place is sought
_OFF_PATH = 0.08  # m that the own controller may stray near a zone or a drop, which the lidar does not show


class OwnCodeError(Exception):
    """The user's planner or controller has raised, or returned something unusable. It fails the job."""


@dataclass(frozen=True)
class PlanningGrid:
    """What an own planner is given. `free[row, column]` says whether the robot's centre may be in that cell."""

    free: np.ndarray
    resolution: float
    origin: Point

    def cell(self, point: Point) -> tuple[int, int]:
        column, row = np.floor(np.subtract(point[:2], self.origin) / self.resolution).astype(int).tolist()
        return row, column

    def point(self, cell: tuple[int, int]) -> Point:
        return self.origin[0] + (cell[1] + 0.5) * self.resolution, self.origin[1] + (cell[0] + 0.5) * self.resolution


class OwnPlanner(GlobalPlanner):
    """Asks `plan(grid, start, goal)` of the user's class for every route, and checks what it returns."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._own = _instance(settings.jobs.planner, "jobs.planner", "plan")

    def plan(
        self, start: Transform, goal: MissionGoal, tolerance: float, squeeze: bool = False, reversing: bool = False
    ) -> PlannedPath | SearchFailure:
        costmap = self.costmap
        costmap.refresh()
        if costmap.room_at(start[:2]) == 0:
            return SearchFailure.START_BLOCKED
        if (end := self.standing_room((goal.x, goal.y), snug=goal.type is GoalType.RETURN_HOME)) is None:
            return SearchFailure.GOAL_BLOCKED
        free = costmap.clearance >= self.least_cm
        for point in (start[:2], end):
            window = costmap.window(point, _WAY_OUT)
            free[window] |= costmap.clearance[window] >= costmap.room_at(point)

        x, y = costmap.origin.tolist()
        with _blamed_on("jobs.planner"):
            answer = self._own.plan(PlanningGrid(free, costmap.resolution, (x, y)), start[:2], end)
            answer = [] if answer is None else list(answer) if isinstance(answer, Iterable) else [answer]
        return self._checked(start[:2], answer, end) if answer else SearchFailure.NO_PATH

    def _checked(self, start: Point, answer: list[Any], end: Point) -> PlannedPath:
        try:
            corners = np.array([start, *answer, end], float)
        except (TypeError, ValueError):
            corners = None
        if corners is None or not length_of(corners) < LONGEST_PATH:
            raise OwnCodeError("jobs.planner: plan must return a list of (x, y) in metres, or None")
        points = densified(corners)
        room = self.costmap.room_along(points)
        if room.min() < min(100 * self._body_radius, room[0], room[-1]):
            x, y = points[room.argmin()].tolist()
            raise OwnCodeError(f"jobs.planner: its path leaves the free cells, at ({x:z.2f}, {y:z.2f})")
        points = points if len(points) > 1 else corners[[0, -1]]
        return PlannedPath(points, self._thin(points), points[:, None], self._needed(points[:, None]))


class OwnController(PathPublisher):
    """Keeps each path from `motor`, and sends it the velocities of the user's `control(pose, path, points)`."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._own = _instance(settings.jobs.controller, "jobs.controller", "control")
        self._ahead, self._path_id = np.zeros((0, 2)), -1  # what is left of that path, in the odom frame
        self._steering = False

    @property
    def progress(self) -> PathProgress:
        if self._steering and self._path_id == self.path.id:
            return PathProgress.BLOCKED if self.motor.blocked_at else PathProgress.FOLLOWING
        return super().progress

    def steer(self, world: WorldModel, held: bool) -> list[VelocityRequest]:
        """Call it on each tick, after the mission's step."""
        if self._path_id != self.path.id and self.path.waypoints:
            self._ahead = densified(np.array([(point.x, point.y) for point in self.path.waypoints]))
            self._path_id = self.path.id
        was_steering, self._steering = self._steering, False
        if self.path.waypoints:
            gaps = np.hypot(*(self._ahead[:_TRACKED_POINTS] - world.odom.transform[:2]).T)
            self._ahead = self._ahead[gaps.argmin() :]
            self._steering = length_of(self._ahead) > _HAND_OVER
        if held or not self._steering or world.scan is None:
            return [VelocityRequest()] if was_steering else []
        if gaps.min() > _OFF_PATH and not world.is_lane_free((world.position, world.position)):
            raise OwnCodeError("jobs.controller: it has left the path, towards a keep-out zone or a hazard")

        path, points = transform_points(self.map_from_odom, self._ahead), world.scan.scan.points()
        with _blamed_on("jobs.controller"):
            answer = self._own.control(world.pose, path, points)
        try:
            forward, turn = map(float, answer)
            limit = self.path.max_speed or math.inf
            return [VelocityRequest(float(np.clip(forward, -limit, limit)), 0.0, turn)]
        except (TypeError, ValueError):
            raise OwnCodeError("jobs.controller: control must return two numbers, in m/s and rad/s") from None

    def due(self, now_ns: int) -> list[PathMessage]:
        paths = super().due(now_ns)
        if self._steering and self.path.waypoints:
            return [PathMessage(path.id, reason="your own controller has the wheels") for path in paths]
        return paths


def _instance(reference: str, setting: str, method: str) -> Any:
    kind = load_own(reference, setting)
    if not callable(getattr(kind, method, None)):
        raise InputError(f"{setting}: {reference.rpartition(':')[2]} has no method {method}")
    try:
        return kind()
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"{setting}: {describe_failure(error)}") from None


@contextmanager
def _blamed_on(setting: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the user's code may raise anything
        raise OwnCodeError(f"{setting}: {describe_failure(error)}") from None
