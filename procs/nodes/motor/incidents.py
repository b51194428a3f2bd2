"""Meetings with what the lidar cannot see: where the thing must be, and the record of them for the summary."""

import cmath
import math

import numpy as np

from procs.nodes.motor.hazard_guard import Cause, Contact
from procs.nodes.motor.obstacle_buffer import out_of
from procs.nodes.motor.velocity_filter import VelocityFilter
from protocol.geometry import Point, Transform, compose
from protocol.messages import Obstruction

OUTLINE_SAMPLES = 36
BEYOND_OUTLINE = 0.03  # m
PROBE = 0.01  # m of the last motion, over which the outline's advance is measured
LEADING_SHARE = 0.6  # of the greatest advance
BUMPER_HALF_ARC = math.radians(55)
EDGE = np.linspace(-0.15, 0.15, 7)  # m to each side of a cliff sensor that a drop is taken to reach
SAME_PLACE = 0.5  # m
LISTED_PLACES = 8
WORDS: dict[Cause, str] = {
    "bump": "bumped into something that the lidar cannot see",
    "jolt": "was jolted or tilted by a bump against something that the lidar cannot see",
    "stuck": "got stuck on something that the lidar cannot see",
    "cliff": "stopped at a drop",
}


def obstruction_at(velocity_filter: VelocityFilter, points: np.ndarray, cause: Cause = "stuck") -> Obstruction:
    """`points` are in the base frame."""
    in_odom = out_of(velocity_filter.predictor.pose, points).tolist()
    return Obstruction(tuple((point.real, point.imag) for point in in_odom), cause)


def leading_edge(velocity_filter: VelocityFilter) -> np.ndarray:
    """Points just outside the part of the outline that was pushing, where the unseen thing must be."""
    footprint, motion = velocity_filter.footprint, velocity_filter.last_motion
    points = np.array([cmath.rect(1, math.tau * k / OUTLINE_SAMPLES) for k in range(OUTLINE_SAMPLES)])
    points *= footprint.outer_radius + BEYOND_OUTLINE
    for _ in range(4):
        points -= points / np.abs(points) * (footprint.distance(points.real, points.imag) - BEYOND_OUTLINE)
    velocities = complex(motion.forward, motion.left) + 1j * motion.turn * (points + velocity_filter.body.pivot_offset)
    later = points - PROBE * velocities / (np.abs(velocities).max() or 1.0)
    closing = footprint.distance(points.real, points.imag) - footprint.distance(later.real, later.imag)
    return points[closing > max(LEADING_SHARE * closing.max(), PROBE / 10)]


def places_of(contact: Contact, velocity_filter: VelocityFilter) -> np.ndarray:
    """Where in the base frame the thing that tripped a sensor may be."""
    outward = contact.place / abs(contact.place) if contact.place else 1.0
    if contact.cause == "cliff":
        ahead = complex(contact.approach.forward, contact.approach.left) or outward
        return contact.place + ahead / abs(ahead) * (BEYOND_OUTLINE + 1j * EDGE)
    edge = leading_edge(velocity_filter)
    behind_bumper = edge[np.abs(np.angle(edge / outward)) <= BUMPER_HALF_ARC]
    return np.append(behind_bumper, contact.place + BEYOND_OUTLINE * outward)


class IncidentLog:
    """The first few places of each kind of incident, in the odom frame."""

    def __init__(self) -> None:
        self._places: dict[Cause, list[Point]] = {}

    def add(self, cause: Cause, place: Point) -> None:
        places = self._places.setdefault(cause, [])
        if len(places) <= LISTED_PLACES and all(math.dist(place, known) > SAME_PLACE for known in places):
            places.append(place)

    def warnings(self, map_from_odom: Transform | None) -> list[str]:
        lines = []
        for cause, places in self._places.items():
            poses = [compose(map_from_odom or (0.0, 0.0, 0.0), (*place, 0.0)) for place in places[:LISTED_PLACES]]
            listed = ", ".join(f"({x:.1f}, {y:.1f})" for x, y, _ in poses)
            more = " and elsewhere" if len(places) > LISTED_PLACES else ""
            frame = "" if map_from_odom else ", measured from the start"
            lines.append(f"the robot {WORDS[cause]} at {listed}{more}{frame}")
        return lines
