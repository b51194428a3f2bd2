"""Looking round while the robot does not know where it is: short straight moves over floor that the lidar sees."""

import math

import numpy as np

from procs.nodes.planner.world_model import WorldModel
from protocol.geometry import Point, compose
from protocol.messages import PathProgress, Waypoint

_STAND_TIME, _MOVE_TIME = 3.0, 10.0
_STRIDE = 0.8
_LEASH = 2.5  # from where it began: keep-out zones mean nothing until the robot is localised
_SPARE = 0.15
_BEARINGS = np.linspace(-math.pi, math.pi, 24, endpoint=False)
_MIN_RETURNS = 3


class ActiveLocalisation:
    """Works in the odom frame alone, so a wrong idea of the pose cannot mislead it."""

    def __init__(self, situation: WorldModel) -> None:
        self._situation = situation
        self._visited: list[Point] = [(situation.odom.x, situation.odom.y)]
        self._moving, self._until = False, situation.clock + _STAND_TIME

    def step(self) -> None:
        situation, pilot = self._situation, self._situation.pilot
        if self._moving:
            ended = pilot.progress in (PathProgress.ARRIVED, PathProgress.BLOCKED) or not pilot.path.waypoints
            if ended or situation.clock >= self._until:
                self._moving, self._until = False, situation.clock + _STAND_TIME / 3
        elif situation.clock >= self._until and (target := self._next_stop()):
            self._visited = [*self._visited[:1], *self._visited[1:][-50:], target]
            self._moving, self._until = True, situation.clock + _MOVE_TIME
            pilot.send([Waypoint(situation.odom.x, situation.odom.y), Waypoint(*target)], None, 0.1)
        if not self._moving:
            pilot.halt("finding itself in the map")

    def _next_stop(self) -> Point | None:
        """The end of the clear stride that leads farthest from the places already tried."""
        situation = self._situation
        if situation.scan is None:
            return None
        x, y = situation.scan.scan.points().T
        radius = situation.footprint.outer_radius + situation.settings.motor.margin + _SPARE
        stops = []
        for bearing in [0.0] if situation.router.lattice else _BEARINGS.tolist():
            cos, sin = math.cos(bearing), math.sin(bearing)
            along, across = x * cos + y * sin, y * cos - x * sin
            # Only returns from beyond the stride show that it is clear; silence could be a black wall.
            in_lane = along[(along > 0) & (np.abs(across) < radius)]
            if len(in_lane) >= _MIN_RETURNS and in_lane.min() > _STRIDE + radius:
                stop = compose(situation.scan.pose.transform, (_STRIDE * cos, _STRIDE * sin, 0.0))[:2]
                if math.dist(stop, self._visited[0]) <= _LEASH:
                    stops.append(stop)
        return max(stops, key=lambda stop: min(math.dist(stop, seen) for seen in self._visited), default=None)
