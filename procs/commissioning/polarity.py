"""Finds reversed motors, swapped sides and an upside-down lidar.

A lidar alone cannot tell a robot that backs from a lidar that faces backwards, or swapped sides from a lidar that
hangs upside down. An onlooker can. With none, the robot file is believed about the lidar as far as it can be.
"""

import math
from collections.abc import Callable

from procs.commissioning.measured_drive import MeasuredMotion
from procs.commissioning.robot_file import Changes
from protocol.config.settings import Settings

AskUser = Callable[[str], bool | None]  # None when nobody answers


def spins(leg: MeasuredMotion, settings: Settings) -> bool:
    """Whether an order to go forward made the robot turn on the spot."""
    lidar = settings.lidar
    lever = settings.body.footprint.half_width + math.hypot(lidar.x, lidar.y)
    return settings.body.chassis != "ackermann" and abs(leg.travel[2]) * lever > leg.distance


def mend_one_side(leg: MeasuredMotion, settings: Settings) -> Changes:
    """A spin to the left means that the left wheels ran backwards."""
    base = settings.base
    if (leg.travel[2] > 0) != base.swap_sides:
        return {"base.reverse_left": not base.reverse_left}
    return {"base.reverse_right": not base.reverse_right}


def mend_directions(
    ahead: MeasuredMotion, left: MeasuredMotion, settings: Settings, went_forward: bool | None, turned_left: bool | None
) -> Changes:
    """`ahead` and `left` are what the lidar saw of orders to go forward and to turn left."""
    base, lidar_saw_left = settings.base, bool(left.travel[2] > 0)
    if turned_left is None:
        turned_left = lidar_saw_left
    if went_forward is None:
        went_forward = turned_left or bool(ahead.travel[0] > 0)
    backwards = not went_forward
    return {
        "base.reverse_left": base.reverse_left != backwards,
        "base.reverse_right": base.reverse_right != (backwards and settings.body.chassis != "ackermann"),
        # Reversing the motors reverses the turn too.
        "base.swap_sides": base.swap_sides != (turned_left == backwards),
        "lidar.upside_down": settings.lidar.upside_down != (lidar_saw_left != turned_left),
    }
