"""Sends paths to the motor process, in the odom frame, and keeps its reports of progress."""

import math

import msgspec

from procs.nodes.planner.search.global_planner import PlannedPath
from protocol.clock import MILLISECOND, SECOND
from protocol.geometry import IDENTITY, Transform, compose, invert, transform_points, wrap
from protocol.messages import MapCorrection, MotorStatus, PathMessage, PathProgress, Waypoint

_REPEAT_NS = 500 * MILLISECOND
_DRIFT_LEVER = 2.0  # m ahead at which a turn of the map is measured


class PathPublisher:
    """Holds the one path that `motor` should follow, and repeats it."""

    def __init__(self) -> None:
        self.map_from_odom: Transform = IDENTITY
        self.motor = MotorStatus()
        self.path = PathMessage(0, reason="starting")
        self._sent_with = IDENTITY
        self._sent: PathMessage | None = None
        self._sent_ns = 0

    def start(self, now_ns: int) -> None:
        """Ids start from the clock, so that `motor` never takes a restarted planner's path for one it has finished."""
        self.path = PathMessage(now_ns // MILLISECOND % 2**30, reason="starting")

    def hear(self, message: MotorStatus | MapCorrection) -> None:
        if isinstance(message, MotorStatus):
            self.motor = message
        else:
            self.map_from_odom = message.map_from_odom

    @property
    def progress(self) -> PathProgress:
        return self.motor.progress if self.motor.path_id == self.path.id else PathProgress.NONE

    def drift(self, odom_pose: Transform) -> float:
        """How far the path's next few metres have moved against the map since it was sent."""
        then, now = compose(self._sent_with, odom_pose), compose(self.map_from_odom, odom_pose)
        return math.dist(then[:2], now[:2]) + _DRIFT_LEVER * abs(wrap(now[2] - then[2]))

    def follow(self, route: PlannedPath, heading: float | None, tolerance: float) -> None:
        odom_from_map, self._sent_with = invert(self.map_from_odom), self.map_from_odom
        points = transform_points(odom_from_map, route.points[route.waypoints]).tolist()
        if route.headings is None or route.reverse is None:
            waypoints = [Waypoint(x, y) for x, y in points]
            heading = None if heading is None or not route.is_whole else wrap(heading + odom_from_map[2])
        else:
            headings, reverse = route.headings[route.waypoints].tolist(), route.reverse[route.waypoints].tolist()
            waypoints = [
                Waypoint(x, y, backward, wrap(theta + odom_from_map[2]))
                for (x, y), backward, theta in zip(points, reverse, headings, strict=True)
            ]
            heading = None
        self.send(waypoints, heading, tolerance)

    def send(self, waypoints: list[Waypoint], heading: float | None, tolerance: float) -> None:
        self.path = PathMessage(self.path.id + 1, tuple(waypoints), heading=heading, tolerance=tolerance)

    def limit_speed(self, *speeds: float | None) -> None:
        """Holds the present path to the least of these, in m/s. A new path starts with no limit."""
        speed = min((each for each in speeds if each and each < math.inf), default=None)
        if speed != self.path.max_speed:
            self.path = msgspec.structs.replace(self.path, max_speed=speed)

    def halt(self, reason: str, pending: bool = True) -> None:
        """While a path is `pending`, the robot may finish backing off. Otherwise the wheels stop at once."""
        if self.path.waypoints or (self.path.reason, self.path.pending) != (reason, pending):
            self.path = PathMessage(self.path.id + 1, reason=str(reason), pending=pending)

    def due(self, now_ns: int) -> list[PathMessage]:
        if self.path is self._sent and now_ns - self._sent_ns < (_REPEAT_NS if self.path.waypoints else SECOND):
            return []
        self._sent, self._sent_ns = self.path, now_ns
        return [self.path]
