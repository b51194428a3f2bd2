"""Obstacles that the lidar does not show: where the robot met them, and how far they probably extend.

A touch gives a few points. Learning a stair head or a sofa's side from touches alone would take one approach for each
width of the robot, so each touch is completed to the edge that the map suggests.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from procs.nodes.planner.costmap.distance_transform import SOLID
from procs.nodes.planner.costmap.posts import CHAIR_BASE_RADIUS, find_posts
from procs.nodes.planner.costmap.view import CostView
from protocol.geometry import Point, Segment, distance_to_segment

LONGEST_EDGE = 2.5  # m: a long sofa, or a wide stair head
_SPACING = 0.04  # m between the points of an edge
_LINE_TOLERANCE = 0.08  # m: a wall this near a line ends it
_DIRECTIONS = np.linspace(0, math.pi, 36, endpoint=False)
_BODY_SHARE = 0.8  # of the robot's radius: no edge passes nearer to its centre, since it stands on free floor
_STUB = 0.35  # m to each side of a touch, for a drop with no wall at its ends
_SHORTEST_BASELINE = 0.25  # m between two touches that give an edge's direction
_LONGEST_EXTENSION = 1.0  # m beyond those two
_OVERHANG = 0.25  # m that furniture may reach beyond the line of its legs
_MOST_LEGS_WIDTH = 0.6  # m of a side that may lie beside solid cells: its two legs, and one between them
_BASE_TOLERANCE = 0.1  # m: a touch this far outside a chair's base still belongs to it


class HiddenObstacle(NamedTuple):
    """Where in the map the robot met something unseen, with the mission time and the cause."""

    x: float
    y: float
    since: float
    cause: str = "stuck"


def points_along(segment: Segment) -> np.ndarray:
    return np.linspace(*segment, max(2, math.ceil(math.dist(*segment) / _SPACING) + 1))


def wall_to_wall(
    costmap: CostView, touch: Point, robot: Point, radius: float, track: Sequence[Point] = ()
) -> Segment | None:
    """The shortest line through `touch` that ends at a wall on both sides, and passes clear of the robot's track."""
    walls = costmap.centres_where(SOLID, touch, LONGEST_EDGE) - touch
    best, shortest = None, LONGEST_EDGE
    for angle in _DIRECTIONS.tolist():
        unit, normal = np.array([math.cos(angle), math.sin(angle)]), np.array([-math.sin(angle), math.cos(angle)])
        if abs(np.subtract(robot, touch) @ normal) < _BODY_SHARE * radius:
            continue
        along = walls[np.abs(walls @ normal) < _LINE_TOLERANCE] @ unit
        ahead, behind = along[along > 0].min(initial=math.inf), along[along <= 0].max(initial=-math.inf)
        if ahead - behind < shortest:
            edge = _point(touch + behind * unit), _point(touch + ahead * unit)
            if _is_clear_of(edge, [robot, *track], radius):
                best, shortest = edge, ahead - behind
    return best


def cliff_edge(
    costmap: CostView, touch: Point, robot: Point, radius: float, earlier: Sequence[Point], track: Sequence[Point] = ()
) -> Segment:
    """The edge of a drop: from wall to wall, or else in line with an earlier touch, or else a stub across the way."""
    if edge := wall_to_wall(costmap, touch, robot, radius, track):
        return edge
    for other in sorted(earlier, key=lambda point: math.dist(point, touch)):
        baseline = math.dist(other, touch)
        if _SHORTEST_BASELINE <= baseline <= LONGEST_EDGE:
            extension = np.subtract(touch, other) * min(1.0, _LONGEST_EXTENSION / baseline)
            edge = _point(other - extension), _point(touch + extension)
            if _is_clear_of(edge, [robot, *track], radius):
                return edge
    bearing = math.atan2(touch[1] - robot[1], touch[0] - robot[0])
    across = _STUB * np.array([-math.sin(bearing), math.cos(bearing)])
    return _point(touch - across), _point(touch + across)


def furniture_outline(costmap: CostView, touch: Point) -> np.ndarray:
    """Points of what was probably touched near thin posts: the side between two legs, or else a chair's base."""
    posts = [_point(post) for post in find_posts(costmap, touch, LONGEST_EDGE)]
    sides = [
        (float(distance_to_segment(np.array([touch]), (a, b))[0]), (a, b))
        for index, a in enumerate(posts)
        for b in posts[:index]
        if 2 * CHAIR_BASE_RADIUS < math.dist(a, b) <= LONGEST_EDGE and np.subtract(a, touch) @ np.subtract(b, touch) < 0
    ]
    for distance, side in sorted(sides):
        points = points_along(side)
        if distance <= _OVERHANG and _is_open(costmap, points):
            return points
    column = min(posts, key=lambda post: math.dist(post, touch), default=None)
    if column is None or math.dist(column, touch) > CHAIR_BASE_RADIUS + _BASE_TOLERANCE:
        return np.zeros((0, 2))
    angles = np.arange(0, math.tau, _SPACING / CHAIR_BASE_RADIUS)
    radius = min(CHAIR_BASE_RADIUS, math.dist(column, touch))
    return column + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _is_clear_of(edge: Segment, places: Sequence[Point], radius: float) -> bool:
    """No drop begins where the robot has stood."""
    return bool(distance_to_segment(np.array(places), edge).min() >= _BODY_SHARE * radius)


def _is_open(costmap: CostView, points: np.ndarray) -> bool:
    """Whether a line leads over floor. The dots of a thin wall can pass for posts, and a doorway lies between them."""
    walls = costmap.centres_where(SOLID, _point(points.mean(axis=0)), LONGEST_EDGE / 2)
    beside_wall = (np.abs(points[:, None] - walls).max(axis=2, initial=0) < _LINE_TOLERANCE).any(axis=1)
    return bool(np.count_nonzero(beside_wall) * _SPACING <= _MOST_LEGS_WIDTH)


def _point(row: np.ndarray) -> Point:
    return float(row[0]), float(row[1])
