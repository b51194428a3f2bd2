"""Obstacles beside the robot, to the millimetre.

A 60 degree view loses whatever is about to brush the robot's side. Sectors and grid cells are too coarse to say
whether it will, so the last few points that left the view are kept as they were seen.
"""

from array import array

from bridges.firmware.navigator.trig import cos, sin

NEAR_MM = 400
ROOMY_MM = 900
_POINTS = 28
_SAME_MM = 30
_BESIDE_MM = 30
_KEEP_MS = 8000
_LOST_MM = 16000  # well within 16 bits


class Nearby:
    """Points are offsets from the robot, along the odometry's axes."""

    def __init__(self) -> None:
        self._points = array("h", [0] * (3 * _POINTS))  # x, y and the milliseconds left

    def move(self, dx: int, dy: int, elapsed_ms: int) -> list[tuple[int, int]]:
        """The points that are left after the robot has gone this far."""
        points, kept = self._points, []
        for index in range(0, 3 * _POINTS, 3):
            x, y, left_ms = points[index] - dx, points[index + 1] - dy, points[index + 2] - elapsed_ms
            if 0 < left_ms <= _KEEP_MS and abs(x) + abs(y) < _LOST_MM:
                points[index], points[index + 1], points[index + 2] = x, y, left_ms
                kept.append((x, y))
            else:
                points[index + 2] = 0
        return kept

    def remember(self, x: int, y: int, focus_x: int, focus_y: int) -> None:
        """The point replaces the one farthest from the focus, unless it has a twin already."""
        points, slot, farthest = self._points, -1, (x - focus_x) ** 2 + (y - focus_y) ** 2
        same = _SAME_MM + (abs(x - focus_x) + abs(y - focus_y)) // 16
        for index in range(0, 3 * _POINTS, 3):
            old_x, old_y, left_ms = points[index], points[index + 1], points[index + 2]
            if left_ms and abs(old_x - x) + abs(old_y - y) < same:
                # Moving the twin along a wall would leave no trace of the wall behind.
                points[index + 2] = _KEEP_MS
                return
            distance = (old_x - focus_x) ** 2 + (old_y - focus_y) ** 2 if left_ms else 1 << 29
            if distance > farthest:
                slot, farthest = index, distance
        if slot >= 0:
            points[slot], points[slot + 1], points[slot + 2] = x, y, _KEEP_MS


def clearance(points: list[tuple[int, int]], direction: int, radius: int) -> int:
    """How far a disc can go that way before it meets one of the points, which are given from its centre."""
    across, up, room = cos(direction), sin(direction), ROOMY_MM
    for x, y in points:
        along = x * across + y * up >> 10
        if along > 0:
            aside = y * across - x * up >> 10
            # A wall that is right beside it and falls away, as in a tight corner, does not bar the way out.
            if -radius < aside < radius and abs(aside) < radius - _BESIDE_MM + along:
                # The parabola lies just outside the disc, and needs no square root.
                room = min(room, along - radius + aside * aside // (2 * radius))
    return room
