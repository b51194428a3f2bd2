"""Symmetric 3 x 3 matrices over x, y and heading, kept as their upper half. At this size tuples beat numpy."""

import math

from procs.scan_matching.surfel_map import Match
from protocol.geometry import Transform

Symmetric = tuple[float, float, float, float, float, float]  # xx, xy, xt, yy, yt, tt
ZERO: Symmetric = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

MATCH_FLOOR = (0.004, 0.0007)  # sigmas of position and heading that no number of surfels can beat
UNCONSTRAINED = 25.0  # the variance along a direction that a match does not fix


def diagonal(position: float, heading: float) -> Symmetric:
    """From variances."""
    return position, 0.0, 0.0, position, 0.0, heading


def added(a: Symmetric, b: Symmetric) -> Symmetric:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


def inverse(matrix: Symmetric) -> Symmetric:
    xx, xy, xt, yy, yt, tt = matrix
    a, b, c = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
    scale = 1 / (xx * a + xy * b + xt * c)
    d, e, f = xx * tt - xt * xt, xy * xt - xx * yt, xx * yy - xy * xy
    return a * scale, b * scale, c * scale, d * scale, e * scale, f * scale


def times(matrix: Symmetric, vector: Transform) -> Transform:
    (xx, xy, xt, yy, yt, tt), (x, y, t) = matrix, vector
    return xx * x + xy * y + xt * t, xy * x + yy * y + yt * t, xt * x + yt * y + tt * t


def turned(matrix: Symmetric, angle: float) -> Symmetric:
    """In the axes of a frame in which the matrix's own x axis has this bearing."""
    (xx, xy, xt, yy, yt, tt), cos, sin = matrix, math.cos(angle), math.sin(angle)
    return (
        cos * cos * xx - 2 * cos * sin * xy + sin * sin * yy,
        cos * sin * (xx - yy) + (cos * cos - sin * sin) * xy,
        cos * xt - sin * yt,
        sin * sin * xx + 2 * cos * sin * xy + cos * cos * yy,
        sin * xt + cos * yt,
        tt,
    )


def squared_sigmas(error: Transform, covariance: Symmetric) -> float:
    weighted = times(inverse(covariance), error)
    return error[0] * weighted[0] + error[1] * weighted[1] + error[2] * weighted[2]


def covariance_of(match: Match) -> Symmetric:
    information = added(match[7:], diagonal(1 / UNCONSTRAINED, 1.0))
    covariance = added(inverse(information), diagonal(MATCH_FLOOR[0] ** 2, MATCH_FLOOR[1] ** 2))
    if match.constrained:
        return covariance
    return added(covariance, turned((UNCONSTRAINED, 0.0, 0.0, 0.0, 0.0, 0.0), match.weakest))
