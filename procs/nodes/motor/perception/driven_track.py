"""The last stretch that the robot drove: floor that is known to be there, and free. Points are x + iy."""

import cmath
import math
from collections import deque

from procs.nodes.motor.twist import Twist, clamp
from protocol.geometry import Transform

SPACING = 0.03  # m
LENGTH = 1.5  # m
LOOK_BACK = 0.15  # m to the point that it steers for
WIDEST_BEARING = math.radians(50)  # off the body's axis, that wheels which cannot strafe will steer for
TIGHTEST_CURVATURE = 5.0  # 1/m


class RecentTrack:
    """In the odom frame. Going back over the track removes that part, so its end always leads away from the robot."""

    def __init__(self) -> None:
        self._points: deque[complex] = deque(maxlen=round(LENGTH / SPACING))

    def add(self, pose: Transform) -> None:
        here, points = complex(*pose[:2]), self._points
        while len(points) > 1 and abs(here - points[-2]) < abs(here - points[-1]):
            points.pop()
        if not points or abs(here - points[-1]) >= SPACING:
            points.append(here)

    def clear(self) -> None:
        self._points.clear()

    def way_back(self, pose: Transform, speed: float, strafes: bool) -> Twist | None:
        """The motion that retraces the track; None if it has run out, or lies off to the side."""
        here = complex(*pose[:2])
        target = next((point for point in reversed(self._points) if abs(point - here) >= LOOK_BACK), None)
        if target is None and (not self._points or abs((target := self._points[0]) - here) < SPACING):
            return None
        assert target is not None
        target = (target - here) * cmath.rect(1, -pose[2])
        if strafes:
            return Twist(target.real, target.imag).scaled(speed / abs(target))
        if abs(target.imag) > math.sin(WIDEST_BEARING) * abs(target):
            return None
        forward = math.copysign(speed, target.real)
        return Twist(forward, 0.0, forward * clamp(2 * target.imag / abs(target) ** 2, TIGHTEST_CURVATURE))
