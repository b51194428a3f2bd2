"""Driving along a given line, without planning: a user's own path, or one pass of a cover."""

import math

import numpy as np

from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.global_planner import PlannedPath
from protocol.messages import GoalType, MissionGoal, PathProgress

SPACING = 0.05  # m between the points of a line, at most
STRAYED = "the robot is off the path"
_SHARP_CORNER = math.radians(55)  # the robot stops and turns at a sharper one, since the controller would cut it
_CORNER_SPAN = 0.1  # m before and after a point, over which its corner is measured
_AT_CORNER, _TOLERANCE = 0.05, 0.03  # m
_SENT_POINTS, _RESEND_POINTS = 120, 30  # ahead: in one path message, and left when the next is sent
_TRACKED_POINTS = 10  # ahead, among which the robot's place is sought
_OFF_PATH = 0.35  # m
_MAX_DRIFT = 0.02  # m that a correction of the map may move the path before it is sent again
_STALL_TIME = 10.0  # s without headway, beyond the patience
_STRAIGHT = 1e-4  # m: a point this near the middle of its neighbours need not be sent


class FollowPath:
    """Call `step` until `arrived` or `failure`. `points` are dense, in the map frame, and begin near the robot."""

    def __init__(self, world: WorldModel, points: np.ndarray, patience: float, heading: float | None = None) -> None:
        self._world, self.points, self._patience = world, points, patience
        x, y = points[-1].tolist()
        self.goal = MissionGoal(GoalType.USER, x, y, heading)
        self.arrived, self.failure = False, ""
        self.index = 0
        self._is_car = world.planner.hybrid_astar is not None
        self._stops = [*([] if self._is_car else _sharp_corners(points)), len(points) - 1]
        self._sent_until: int | None = None
        self._free_at = self._advanced_at = world.clock

    def step(self) -> None:
        world, publisher, stop = self._world, self._world.publisher, self._stops[0]

        # Find the robot's place on the line.
        gaps = np.hypot(*(self.points[self.index : min(self.index + _TRACKED_POINTS, stop) + 1] - world.position).T)
        if advance := int(gaps.argmin()):
            self.index, self._advanced_at = self.index + advance, world.clock

        # Arrive, or turn a corner.
        has_stopped = self._sent_until == stop and publisher.progress is PathProgress.ARRIVED
        if has_stopped and len(self._stops) == 1:
            self.arrived = True
            return
        if has_stopped or (len(self._stops) > 1 and stop - self.index <= 1 and gaps[-1] < _AT_CORNER):
            self.index, self._sent_until, self._advanced_at = self._stops.pop(0), None, world.clock

        # Give up when it gets nowhere, or else drive on.
        if publisher.progress not in (PathProgress.BLOCKED, PathProgress.RECOVERING):
            self._free_at = world.clock
        if gaps.min() > _OFF_PATH:
            self.failure = STRAYED
        elif world.clock > min(self._free_at, self._advanced_at + _STALL_TIME) + self._patience:
            self.failure = f"no progress: {publisher.motor.reason or 'the way stays blocked'}"
        elif self._needs_sending():
            self._send()

    def interrupt(self) -> None:
        """The path was taken away; the next step sends it again."""
        self._sent_until = None

    def _needs_sending(self) -> bool:
        if self._sent_until is None:
            return True
        runs_out = self._sent_until < self._stops[0] and self._sent_until - self.index < _RESEND_POINTS
        return runs_out or self._world.publisher.drift(self._world.odom.transform) > _MAX_DRIFT

    def _send(self) -> None:
        first = max(0, min(self.index, self._stops[0] - 1))
        self._sent_until = min(self._stops[0], first + _SENT_POINTS)
        points = self.points[first : self._sent_until + 1]
        bends = np.hypot(*np.diff(points, 2, axis=0).T) > _STRAIGHT
        waypoints = [0, *(np.flatnonzero(bends) + 1).tolist(), len(points) - 1]
        headings = reverse = None
        if self._is_car and len(points) > 1:
            dx, dy = np.gradient(points, axis=0).T
            headings, reverse = np.arctan2(dy, dx), np.zeros(len(points), bool)
        path = PlannedPath(points, waypoints, points[:, None], np.zeros((len(points), 1)), headings, reverse)
        is_last = self._sent_until == len(self.points) - 1
        self._world.publisher.follow(path, self.goal.theta if is_last else None, _TOLERANCE)


def densified(points: np.ndarray) -> np.ndarray:
    """The same line and corners, with points at most `SPACING` apart."""
    steps = np.ceil(np.hypot(*np.diff(points, axis=0).T) / SPACING - 1e-9).astype(int)
    parts = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(points, points[1:], steps.tolist(), strict=False)]
    return np.vstack([*parts, points[-1:]]).astype(float)


def heading_at_start(points: np.ndarray) -> float | None:
    return math.atan2(points[1, 1] - points[0, 1], points[1, 0] - points[0, 0]) if len(points) > 1 else None


def _sharp_corners(points: np.ndarray) -> list[int]:
    line = points[:, 0] + 1j * points[:, 1]
    stations = np.append(0, np.abs(np.diff(line)).cumsum())
    before, after = (np.interp(stations + span, stations, line) for span in (-_CORNER_SPAN, _CORNER_SPAN))
    turns = np.abs(np.angle((after - line) * (line - before).conj()))
    # Of two points that turn alike, as on either side of a reversal, the true corner has the longer arms.
    sharpness = turns * (np.abs(after - line) + np.abs(line - before))
    sharpness[(turns < _SHARP_CORNER) | (stations < _AT_CORNER) | (stations > stations[-1] - _AT_CORNER)] = 0
    corners = []
    while sharpness[sharpest := int(sharpness.argmax())] > 0:
        corners.append(sharpest)
        sharpness[slice(*np.searchsorted(stations, stations[sharpest] + np.array([-1, 1]) * _CORNER_SPAN))] = 0
    return sorted(corners)
