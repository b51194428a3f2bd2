"""Planar poses: metres and radians, x forward, y left, counter-clockwise.

A transform named `a_from_b` is the pose of frame b in frame a, so `compose(a_from_b, b_from_c)` is `a_from_c`.
"""

import cmath
import math

import numpy as np

Transform = tuple[float, float, float]
Point = tuple[float, float]
Segment = tuple[Point, Point]
IDENTITY: Transform = (0.0, 0.0, 0.0)


def wrap(angle: float) -> float:
    """The same direction, in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def compose(a: Transform, b: Transform) -> Transform:
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], wrap(a[2] + b[2])


def between(a: Transform, b: Transform) -> Transform:
    """Pose b as seen from pose a."""
    cos, sin = math.cos(a[2]), math.sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    return cos * dx + sin * dy, cos * dy - sin * dx, wrap(b[2] - a[2])


def invert(a: Transform) -> Transform:
    return between(a, IDENTITY)


def arc(forward: float, left: float, turn: float) -> Transform:
    """The displacement after travelling and turning by these amounts at steady rates."""
    if abs(turn) < 1e-9:
        return forward, left, turn
    along, across = math.sin(turn) / turn, (1 - math.cos(turn)) / turn
    return along * forward - across * left, across * forward + along * left, turn


def transform_points(a_from_b: Transform, points: np.ndarray) -> np.ndarray:
    """Rows of x, y in frame b, given in frame a."""
    cos, sin = math.cos(a_from_b[2]), math.sin(a_from_b[2])
    return points @ np.array([[cos, sin], [-sin, cos]]) + a_from_b[:2]


def into(frame: Transform, points: np.ndarray) -> np.ndarray:
    """Points given as x + iy, as seen from this pose."""
    return (points - complex(frame[0], frame[1])) * cmath.rect(1, -frame[2])


def out_of(frame: Transform, points: np.ndarray) -> np.ndarray:
    return points * cmath.rect(1, frame[2]) + complex(frame[0], frame[1])


def distance_to_segment(points: np.ndarray, segment: Segment) -> np.ndarray:
    start, span = np.array(segment[0]), np.subtract(segment[1], segment[0])
    along = np.clip((points - start) @ span / max(float(span @ span), 1e-12), 0, 1)
    return np.asarray(np.hypot(*(points - start - along[:, None] * span).T))


def length_of(points: np.ndarray) -> float:
    return float(np.hypot(*np.diff(points, axis=0).T).sum())
