"""Meetings with what the lidar cannot see: where the thing must be, and the record of them for the summary."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from procs.nodes.motor.perception.jolt_detector import JoltDetector, MotionSample
from procs.nodes.motor.perception.mover_tracker import MoverTracker
from procs.nodes.motor.safety.hazard_guard import Cause, Contact
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.twist import Twist
from protocol.clock import MILLISECOND
from protocol.geometry import IDENTITY, Point, Transform, compose, out_of
from protocol.messages import Obstruction, Pose2D, Tracking

OUTLINE_SAMPLES = 36
BEYOND_OUTLINE = 0.03  # m
PROBE = 0.01  # m of the last motion, over which the outline's advance is measured
LEADING_SHARE = 0.6  # of the greatest advance
BUMPER_HALF_ARC = math.radians(55)
EDGE = np.linspace(-0.15, 0.15, 7)  # m to each side of a cliff sensor that a drop is taken to reach
SAME_PLACE = 0.5  # m
LISTED_PLACES = 8
PUSHING_GAP = 0.15  # m
PUSH_NS = 2000 * MILLISECOND  # for which a mover that was close by explains any odd motion
TILT_NS = 700 * MILLISECOND  # to roll over a sill
CONFIRMATION_NS = 400 * MILLISECOND
STUCK = "stuck on something that the lidar cannot see"
JOLTED = f"jolted, or {STUCK}"
WORDS = {
    "tilt": "tilted, as on a sill or a cable,",
    "bump": "bumped into something that the lidar cannot see",
    "jolt": "was jolted by a bump against something that the lidar cannot see",
    "stuck": "got stuck on something that the lidar cannot see",
    "cliff": "stopped at a drop",
}


class Incident(NamedTuple):
    """The robot met something unseen at `pose`, with the motion `approach`. Its `points` are in the odom frame."""

    cause: Cause
    reason: str
    pose: Transform
    approach: Twist
    points: np.ndarray

    @property
    def is_felt(self) -> bool:
        """Whether a sensor reported it, rather than the robot's motion."""
        return self.cause in ("bump", "cliff")


def obstruction_at(velocity_filter: VelocityFilter, points: np.ndarray) -> Obstruction:
    """`points` are in the base frame."""
    return _obstruction(out_of(velocity_filter.predictor.pose, points), "stuck")


def leading_edge(velocity_filter: VelocityFilter, motion: Twist | None = None) -> np.ndarray:
    """Points just outside the part of the outline that leads the motion, which is by default the last."""
    footprint, motion = velocity_filter.footprint, motion or velocity_filter.last_motion
    points = np.array([cmath.rect(1, math.tau * k / OUTLINE_SAMPLES) for k in range(OUTLINE_SAMPLES)])
    points *= footprint.outer_radius + BEYOND_OUTLINE
    for _ in range(4):
        points -= points / np.abs(points) * (footprint.distance(points.real, points.imag) - BEYOND_OUTLINE)
    velocities = complex(motion.forward, motion.left) + 1j * motion.turn * (points + velocity_filter.body.pivot_offset)
    later = points - PROBE * velocities / (np.abs(velocities).max() or 1.0)
    closing = footprint.distance(points.real, points.imag) - footprint.distance(later.real, later.imag)
    return points[closing > max(LEADING_SHARE * closing.max(), PROBE / 10)]


class IncidentMonitor:
    """Turns hazard reports and measured poses into incidents, and keeps the first few places of each kind."""

    def __init__(self, velocity_filter: VelocityFilter, tracker: MoverTracker) -> None:
        self._filter, self._predictor, self._tracker = velocity_filter, velocity_filter.predictor, tracker
        self._jolts = JoltDetector()
        self._pushed_until_ns = 0
        self._tilted_ns: int | None = None
        self._unconfirmed: list[tuple[int, Incident]] = []  # each with the time at which it counts
        self._places: dict[str, list[Point]] = {}  # in the odom frame

    def from_contact(self, contact: Contact) -> Incident:
        outward = contact.place / abs(contact.place) if contact.place else 1.0
        if contact.cause == "cliff":
            ahead = complex(contact.approach.forward, contact.approach.left) or outward
            points = contact.place + ahead / abs(ahead) * (BEYOND_OUTLINE + 1j * EDGE)
        else:
            edge = leading_edge(self._filter, contact.approach)
            behind_bumper = edge[np.abs(np.angle(edge / outward)) <= BUMPER_HALF_ARC]
            points = np.append(behind_bumper, contact.place + BEYOND_OUTLINE * outward)
        pose = self._predictor.pose
        return Incident(contact.cause, contact.reason, pose, contact.approach, out_of(pose, points))

    def from_pose(self, pose: Pose2D) -> Incident | None:
        """Compares a scan-matched pose with the commands."""
        then, predictor = pose.time_ns, self._predictor
        sample = MotionSample(then, predictor.trail_at(then), pose.transform, predictor.expected_at(then))
        if self._is_beside_mover(pose):
            self._pushed_until_ns = pose.time_ns + PUSH_NS
        is_pushed = pose.time_ns < self._pushed_until_ns
        if self._tracker.sees_floor:
            self._tilted_ns = pose.time_ns
            if not is_pushed:
                self._note("tilt", pose.transform)
        if pose.state is not Tracking.TRACKING or is_pushed:
            self._jolts.clear()
        elif before := self._jolts.observe(sample, is_level=not self.has_tilted(pose.time_ns)):
            points = out_of(before.pose, leading_edge(self._filter, before.motion))
            return Incident("jolt", JOLTED, before.pose, before.motion, points)
        if not self._filter.response.take_stuck() or is_pushed:
            return None
        here = self._predictor.pose
        return Incident("stuck", STUCK, here, self._filter.last_motion, out_of(here, leading_edge(self._filter)))

    def has_tilted(self, now_ns: int) -> bool:
        """Whether the lidar has just seen the floor."""
        return self._tilted_ns is not None and now_ns - self._tilted_ns < TILT_NS

    def report(self, incident: Incident, now_ns: int) -> None:
        """What no sensor felt waits a moment, since a base that has just failed feels the same."""
        self._unconfirmed.append((now_ns + (0 if incident.is_felt else CONFIRMATION_NS), incident))

    def confirmed(self, now_ns: int) -> list[Obstruction]:
        if not self._unconfirmed:
            return []
        due = [incident for due_ns, incident in self._unconfirmed if due_ns <= now_ns]
        self._unconfirmed = [each for each in self._unconfirmed if each[0] > now_ns]
        for incident in due:
            self._note(incident.cause, incident.pose)
        return [_obstruction(incident.points, incident.cause) for incident in due]

    def excuse(self) -> None:
        """Something is broken, which explains whatever the robot's motion has just suggested."""
        self._jolts.clear()
        self._unconfirmed = []

    def warnings(self, map_from_odom: Transform | None) -> list[str]:
        lines = []
        for kind, places in self._places.items():
            poses = [compose(map_from_odom or IDENTITY, (*place, 0.0)) for place in places[:LISTED_PLACES]]
            listed = ", ".join(f"({x:.1f}, {y:.1f})" for x, y, _ in poses)
            more = " and elsewhere" if len(places) > LISTED_PLACES else ""
            frame = "" if map_from_odom else ", measured from the start"
            lines.append(f"the robot {WORDS[kind]} at {listed}{more}{frame}")
        return lines

    def _note(self, kind: str, pose: Transform) -> None:
        places = self._places.setdefault(kind, [])
        if len(places) <= LISTED_PLACES and all(math.dist(pose[:2], known) > SAME_PLACE for known in places):
            places.append(pose[:2])

    def _is_beside_mover(self, pose: Pose2D) -> bool:
        """A push from a person or a pet leaves nothing to remember."""
        here, reach = complex(pose.x, pose.y), self._filter.footprint.outer_radius + PUSHING_GAP
        return any(abs(mover.centre - here) < reach + mover.radius for mover in self._tracker.movers(pose.time_ns))


def _obstruction(points: np.ndarray, cause: Cause) -> Obstruction:
    return Obstruction(tuple((point.real, point.imag) for point in points.tolist()), cause)
