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

    def __init__(self, world: WorldModel) -> None:
        self._world = world
        self._visited: list[Point] = [(world.odom.x, world.odom.y)]
        self._moving, self._until = False, world.clock + _STAND_TIME

    def step(self) -> None:
        world, publisher = self._world, self._world.publisher
        if self._moving:
            ended = publisher.progress in (PathProgress.ARRIVED, PathProgress.BLOCKED) or not publisher.path.waypoints
            if ended or world.clock >= self._until:
                self._moving, self._until = False, world.clock + _STAND_TIME / 3
        elif world.clock >= self._until and (target := self._next_stop()):
            self._visited = [*self._visited[:1], *self._visited[1:][-50:], target]
            self._moving, self._until = True, world.clock + _MOVE_TIME
            publisher.send([Waypoint(world.odom.x, world.odom.y), Waypoint(*target)], None, 0.1)
        if not self._moving:
            publisher.halt("finding itself in the map")

    def _next_stop(self) -> Point | None:
        """The end of the clear stride that leads farthest from the places already tried."""
        world = self._world
        if world.scan is None:
            return None
        x, y = world.scan.scan.points().T
        radius = world.footprint.outer_radius + world.settings.motor.margin + _SPARE
        stops = []
        for bearing in [0.0] if world.planner.hybrid_astar else _BEARINGS.tolist():
            cos, sin = math.cos(bearing), math.sin(bearing)
            along, across = x * cos + y * sin, y * cos - x * sin
            # Only returns from beyond the stride show that it is clear; silence could be a black wall.
            in_lane = along[(along > 0) & (np.abs(across) < radius)]
            if len(in_lane) >= _MIN_RETURNS and in_lane.min() > _STRIDE + radius:
                stop = compose(world.scan.pose.transform, (_STRIDE * cos, _STRIDE * sin, 0.0))[:2]
                if math.dist(stop, self._visited[0]) <= _LEASH:
                    stops.append(stop)
        return max(stops, key=lambda stop: min(math.dist(stop, seen) for seen in self._visited), default=None)
