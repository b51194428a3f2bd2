"""Looking round while the robot does not know where it is: short straight moves over floor that the lidar sees."""

import math

import numpy as np

from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.geometry import Point, compose, wrap
from protocol.messages import PathProgress, Waypoint

_FIRST_STAND, _LATER_STAND = 3.0, 1.0  # s of looking before a move
_MOVE_TIME = 10.0  # s, at most
_STRIDE = 0.8  # m
_LEASH = 2.5  # m from where it began
_SPARE = 0.15  # m beside the lane, on top of the gate's margin
_TOLERANCE = 0.1  # m
_TURN = 2.0  # radians on the spot, which show a lidar with a blind sector something new
_MAX_VISITED = 50
_HELD = "finding itself in the map without driving, since that might lead over a zone, wall or drop: give it a hint"
_BEARINGS = np.linspace(-math.pi, math.pi, 24, endpoint=False)
_MIN_RETURNS = 3  # from beyond a stride


class ActiveLocalisation:
    """Works in the odom frame alone, so a wrong idea of the pose cannot mislead it.

    A robot that does not know where it is cannot know where the barriers are. If the map has any, it only turns.
    """

    def __init__(self, situation: WorldModel) -> None:
        world = self._world = situation
        self._visited: list[Point] = [(world.odom.x, world.odom.y)]
        self._clock, self._moving, self._until = 0.0, False, _FIRST_STAND

    def step(self, seconds: float = 0.1) -> None:
        self._clock += seconds  # its own, since the job's stands still meanwhile
        world, publisher = self._world, self._world.publisher
        if self._moving:
            ended = publisher.progress in (PathProgress.ARRIVED, PathProgress.BLOCKED) or not publisher.path.waypoints
            if ended or self._clock >= self._until:
                self._moving, self._until = False, self._clock + _LATER_STAND
        elif self._clock >= self._until and world.marks.barriers:
            if world.footprint.is_circle and not world.planner.hybrid_astar and world.blind_side() is not None:
                self._moving, self._until = True, self._clock + _MOVE_TIME
                publisher.send([Waypoint(world.odom.x, world.odom.y)] * 2, wrap(world.odom.theta + _TURN), _TOLERANCE)
        elif self._clock >= self._until and (target := self._next_stop()):
            self._visited = [*self._visited[:1], *self._visited[1:][-_MAX_VISITED:], target]
            self._moving, self._until = True, self._clock + _MOVE_TIME
            publisher.send([Waypoint(world.odom.x, world.odom.y), Waypoint(*target)], None, _TOLERANCE)
        if not self._moving:
            is_held = world.marks.barriers and self._clock >= self._until
            publisher.halt(_HELD if is_held else "finding itself in the map")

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
