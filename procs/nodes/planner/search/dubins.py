"""A car's last few metres to a goal with a heading: a turn, a straight and a turn (Dubins), then straight in.

Steps of a fixed length seldom end on a given pose, so Hybrid A* finishes with one of these curves.
"""

import math

import numpy as np

from bridges.compiler.jit import subkernel

STEP = 0.1
# A curve's number is made of these bits.
_LAST_LEFT, _FIRST_LEFT, NO_RUN_IN, IN_REVERSE = 1, 2, 4, 8
_RUN_IN = 0.25  # lets the follower settle on the heading


@subkernel
def dock(start: np.ndarray, goal: np.ndarray, curve: int, radius: float, pivot: float, poses: np.ndarray) -> int:
    """Fills `poses` with those after `start`, and returns how many: none if there is no such curve, or it is too long.

    Poses are x, y and heading of the footprint's centre, which is `pivot` ahead of the rear axle.
    """
    last, first = 1 if curve & _LAST_LEFT else -1, 1 if curve & _FIRST_LEFT else -1
    run_in = 0.0 if curve & NO_RUN_IN else _RUN_IN
    # In reverse, it is the same curve for a car that faces the other way.
    about, ahead = (math.pi, -pivot) if curve & IN_REVERSE else (0.0, pivot)
    course, final = start[2] + about, goal[2] + about
    x, y = start[0] - ahead * math.cos(course), start[1] - ahead * math.sin(course)
    to_x, to_y = goal[0] - (ahead + run_in) * math.cos(final), goal[1] - (ahead + run_in) * math.sin(final)
    # From the centre of the first turn to that of the last.
    dx = to_x - x + radius * (first * math.sin(course) - last * math.sin(final))
    dy = to_y - y - radius * (first * math.cos(course) - last * math.cos(final))
    squared = dx * dx + dy * dy - ((first - last) * radius) ** 2
    if squared < 0:
        return 0
    tangent = math.atan2(dy, dx) + math.atan2((first - last) * radius, math.sqrt(squared))
    first_turn, last_turn = first * (tangent - course) % math.tau, last * (final - tangent) % math.tau
    lengths = radius * first_turn, math.sqrt(squared), radius * last_turn, run_in
    sides, count = (first, 0, last, 0), 0
    for part in range(4):
        steps = math.ceil(lengths[part] / STEP - 1e-3)
        if count + steps > len(poses):
            return 0
        for _ in range(steps):
            turn = sides[part] * lengths[part] / steps / radius
            chord = 2 * radius * abs(math.sin(turn / 2)) if sides[part] else lengths[part] / steps
            x, y = x + chord * math.cos(course + turn / 2), y + chord * math.sin(course + turn / 2)
            course += turn
            poses[count, 0], poses[count, 1] = x + ahead * math.cos(course), y + ahead * math.sin(course)
            poses[count, 2] = course - about
            count += 1
    return count
