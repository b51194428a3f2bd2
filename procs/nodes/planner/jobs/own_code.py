"""A course's own planner or controller, in place of ours. They run in this process, so the gate never waits on them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridges.devices.own_drivers import describe_failure, load_own
from procs.nodes.planner.costmap.view import CostView
from procs.nodes.planner.jobs.follow import LONGEST_PATH
from procs.nodes.planner.jobs.follow_path import densified
from procs.nodes.planner.navigation.path_publisher import PathPublisher
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import GlobalPlanner, PlannedPath, Target
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.geometry import Point, Transform, length_of, transform_points
from protocol.messages import PathMessage, PathProgress, VelocityRequest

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

    def _route(
        self, view: CostView, start: Transform, goal: Target, tolerance: float, squeeze: bool, reversing: bool
    ) -> PlannedPath | SearchFailure:
        free, end = view.clearance >= self.least_cm, goal[:2]
        for point in (start[:2], end):
            window = view.window(point, _WAY_OUT)
            free[window] |= view.clearance[window] >= view.room_at(point)

        x, y = view.origin.tolist()
        with _blamed_on("jobs.planner"):
            answer = self._own.plan(PlanningGrid(free, view.resolution, (x, y)), start[:2], end)
            answer = [] if answer is None else list(answer) if isinstance(answer, Iterable) else [answer]
        return self._checked(view, start[:2], answer, end) if answer else SearchFailure.NO_PATH

    def _checked(self, view: CostView, start: Point, answer: list[Any], end: Point) -> PlannedPath:
        try:
            corners = np.array([start, *answer, end], float)
        except (TypeError, ValueError):
            corners = None
        if corners is None or not length_of(corners) < LONGEST_PATH:
            raise OwnCodeError("jobs.planner: plan must return a list of (x, y) in metres, or None")
        points = densified(corners)
        room = view.room_along(points)
        if room.min() < min(100 * self._body_radius, room[0], room[-1]):
            x, y = points[room.argmin()].tolist()
            raise OwnCodeError(f"jobs.planner: its path leaves the free cells, at ({x:z.2f}, {y:z.2f})")
        return self._path_along(view, points if len(points) > 1 else corners[[0, -1]])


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
        reach = world.footprint.outer_radius + world.settings.motor.margin
        if gaps.min() > _OFF_PATH and world.marks.in_the_way(world.position, reach):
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
