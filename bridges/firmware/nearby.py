"""Obstacles beside the robot, to the millimetre.

A 60 degree view loses whatever is about to brush the robot's side. Sectors and grid cells are too coarse to say
whether it will, so the last few points that left the view are kept as they were seen.
"""

from array import array

from bridges.firmware.trig import cos, sin

NEAR_MM = 400
ROOMY_MM = 900
_POINTS = 28
_SAME_MM = 30
_KEEP_MS = 8000


class Nearby:
    def __init__(self) -> None:
        self._points = array("i", [0] * (3 * _POINTS))  # x, y and the time of expiry

    def remember(self, x: int, y: int, dx: int, dy: int, now: int) -> None:
        """The point at (dx, dy) from (x, y) replaces the one farthest from there, unless it has a twin already."""
        points, slot, farthest = self._points, -1, dx * dx + dy * dy
        same = _SAME_MM + (abs(dx) + abs(dy)) // 16
        for index in range(0, 3 * _POINTS, 3):
            old_x, old_y = points[index] - x, points[index + 1] - y
            if abs(old_x - dx) + abs(old_y - dy) < same and points[index + 2] > now:
                # Moving the twin along a wall would leave no trace of the wall behind.
                points[index + 2] = now + _KEEP_MS
                return
            distance = old_x * old_x + old_y * old_y if points[index + 2] > now else 1 << 29
            if distance > farthest:
                slot, farthest = index, distance
        if slot >= 0:
            points[slot], points[slot + 1], points[slot + 2] = x + dx, y + dy, now + _KEEP_MS

    def around(self, x: int, y: int, now: int) -> list[tuple[int, int]]:
        points = self._points
        return [(points[k] - x, points[k + 1] - y) for k in range(0, 3 * _POINTS, 3) if points[k + 2] > now]


def clearance(points: list[tuple[int, int]], direction: int, radius: int) -> int:
    """How far a disc can go that way before it meets one of the points, which are given from its centre."""
    across, up, room = cos(direction), sin(direction), ROOMY_MM
    for x, y in points:
        along = x * across + y * up >> 10
        if along > 0:
            aside = y * across - x * up >> 10
            if -radius < aside < radius:
                # The parabola lies just outside the disc, and needs no square root.
                room = min(room, along - radius + aside * aside // (2 * radius))
    return room
