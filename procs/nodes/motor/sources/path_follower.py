"""Follows the planner's path to its end: waits when blocked, and backs off when that lasts or the robot is stuck."""

import cmath
import functools
import itertools
import math

import numpy as np

from procs.nodes.motor.safety.velocity_filter import VelocityFilter, Veto
from procs.nodes.motor.sources.follower_modes import PROGRESS, RECOVERING, TRANSITIONS, Event, Mode
from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import Incident, obstruction_at
from procs.nodes.motor.sources.manoeuvres import Manoeuvre, hold, turn_by
from procs.nodes.motor.sources.pure_pursuit import PurePursuit
from procs.nodes.motor.sources.recovery import Recovery, back_off
from procs.nodes.motor.sources.route import Route
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from protocol.clock import SECOND
from protocol.config.sections.motor import Motor
from protocol.geometry import IDENTITY, between, into, out_of, wrap
from protocol.messages import PathMessage, PathProgress
from protocol.node import Output

TRAPPED = "trapped: it could not get free by itself. Lift it clear, or drive it out by hand"
REASONS = {Mode.TRAPPED: TRAPPED, Mode.ARRIVED: "at the goal"}

END_OF_LEG = 0.015  # m
ARRIVAL_SHARE = 0.8  # of the tolerance: the rest is for stopping
LOOP_ALLOWANCE = 0.05  # m; with much more path left than the way to its end, the path only passes by there
CAR_TOLERANCE = 0.15  # m
CAR_OFF_PATH = 0.3  # m
FACING_TOLERANCE = 0.02  # rad
HEADWAY = 0.05  # m of travel that end a spell of being blocked
REPORT_BLOCKED_S = 0.25
TURNING_AWAY_S = 3.0
DITHERING_S = 8.0  # with no headway and no refusal, after which it counts as blocked
AWAIT_NEW_PATH_S = 3.0
MOVED, TURNED = 0.15, math.radians(30)  # m and rad by which a trapped robot has been helped


class PathFollower:
    """`reason` says why it stands or backs off."""

    def __init__(self, velocity_filter: VelocityFilter, motor: Motor, give_way: GiveWay | None = None) -> None:
        self._filter, self._predictor, self._motor = velocity_filter, velocity_filter.predictor, motor
        self._give_way = give_way
        self._pursuit, self._recovery = PurePursuit(velocity_filter.body, motor), Recovery(velocity_filter, motor)
        self.path, self._heard_ns = PathMessage(0, reason="nothing is asking it to move"), 0
        self.mode, self.reason = Mode.IDLE, ""
        self._route: Route | None = None
        self._facing: Manoeuvre | None = None
        self._backing: Manoeuvre = iter(())
        self._refusal: Veto | None = None  # with its place in the trail's frame
        self._trapped_at = IDENTITY
        self._clear_blockage()

    @property
    def progress(self) -> PathProgress:
        return PROGRESS[self.mode] if self.path.waypoints or self.mode in RECOVERING else PathProgress.NONE

    @property
    def refusal(self) -> Veto | None:
        """What last held the robot in this spell of being blocked."""
        refusal = self._refusal
        return refusal and refusal._replace(place=complex(into(self._predictor.on_trail, np.array(refusal.place))))

    def take(self, path: PathMessage, now_ns: int) -> None:
        if path.id != self.path.id or len(path.waypoints) != len(self.path.waypoints):
            self._route = self._facing = None
            self._on("new path")
        elif self._route is not None and path.waypoints != self.path.waypoints:
            self._route.shift(path.waypoints)
        self.path, self._heard_ns = path, now_ns
        if not (path.waypoints or path.pending):
            self.preempt()

    def wants(self, now_ns: int) -> bool:
        return self.mode in RECOVERING or (bool(self.path.waypoints) and self.mode not in (Mode.ARRIVED, Mode.TRAPPED))

    def preempt(self) -> None:
        """The robot's place on the path must be found afresh."""
        self._route = self._facing = None
        self._clear_blockage()
        self._on("interrupted")

    def release(self) -> None:
        """Lets a trapped robot try again."""
        if self._on("helped"):
            self._recovery.forget_tries()

    def release_if_moved(self) -> None:
        if self.mode is Mode.TRAPPED:
            x, y, turn = between(self._trapped_at, self._predictor.pose)
            if math.hypot(x, y) > MOVED or abs(turn) > TURNED:
                self.release()

    def on_incident(self, incident: Incident) -> bool:
        if self.mode is Mode.ESCAPING:
            self._recovery.on_stall()
            return incident.is_felt  # or else it is the same thing that holds it, and marks behind would wall it in
        if self.wants(self._predictor.now_ns) and self._on("incident"):
            self._backing, self.reason = self._escape(incident, self.path.id), f"{incident.reason}; backing off"
        return True

    def step(self, now_ns: int, objection: str = "") -> tuple[Twist, list[Output]]:
        if objection:
            return STILL, []
        if self.wants(now_ns) and now_ns - self._heard_ns > self._motor.path_timeout * SECOND:
            return self._stand("interrupted", "the planner has gone silent"), []
        if self.mode in RECOVERING:
            if (twist := next(self._backing, None)) is not None:
                return twist, []
            self.preempt()
        if not self.wants(now_ns):
            reason = REASONS.get(self.mode) or self.path.reason or "there is no path"
            return self._stand("interrupted", reason), []
        self._on("open")
        self.reason = ""
        twist = self._follow()
        return twist, self._mind_headway() if self.mode is Mode.FOLLOWING else []

    def _on(self, event: Event) -> bool:
        """The only place where the mode changes. False if the event does not count in this one."""
        counts_in, after = TRANSITIONS[event]
        if counts := self.mode in counts_in:
            self.mode = after
        return counts

    def _stand(self, event: Event, reason: str) -> Twist:
        self._on(event)
        self.reason = reason
        self._clear_blockage()
        return STILL

    def _escape(self, incident: Incident, stale_id: int) -> Manoeuvre:
        """Gets clear of what the robot has met, and waits a little for a path that goes round it."""
        is_free = yield from self._recovery.escape(incident.approach, grinding=not incident.is_felt)
        self._on("got free" if is_free else "stayed stuck")
        self._trapped_at, waiting = self._predictor.pose, hold(self._predictor, STILL, AWAIT_NEW_PATH_S)
        yield from itertools.takewhile(lambda _: is_free and self.path.id == stale_id, waiting)

    def _follow(self) -> Twist:
        if self._facing is not None:
            twist = next(self._facing, None)
            return self._stand("at goal", REASONS[Mode.ARRIVED]) if twist is None else twist
        pose = self._predictor.resting
        position = complex(pose[0], pose[1])
        route = self._route = self._route or Route(self.path.waypoints, position, self._filter.body.pivot_offset)
        route.track(position)
        is_car = self._filter.body.chassis == "ackermann"
        miss = abs(route.leg.points[-1] - position)
        at_end, is_near = route.remaining < END_OF_LEG, miss <= max(self.path.tolerance * ARRIVAL_SHARE, END_OF_LEG)
        if not route.on_last_leg:
            if at_end:
                route.next_leg()
                return STILL
        elif is_car and at_end:
            if miss <= max(self.path.tolerance, CAR_TOLERANCE):
                return self._stand("at goal", REASONS[Mode.ARRIVED])
        elif not is_car and is_near and route.remaining < 2 * miss + LOOP_ALLOWANCE:
            return self._face(pose[2])
        if is_car and (at_end or route.offset > CAR_OFF_PATH):
            return self._stand("blocked", "off the path; waiting for a new one")
        speed, blocked = self._predictor.velocity.speed, self._refusal is not None
        twist = self._pursuit.steer(route, pose, speed, self._filter.obstacles, blocked)
        top_speed, way = self.path.max_speed or math.inf, functools.partial(self._place_after, route)
        return self._give_way.adjust(twist, way, top_speed) if self._give_way else twist.limited_to(top_speed)

    def _place_after(self, route: Route, metres: float) -> complex:
        """Where in the base frame the route leads in that distance."""
        x, y, heading = self._predictor.pose
        point = route.leg.point_at(min(route.station + metres, route.leg.length))
        return (point - complex(x, y)) * cmath.rect(1, -heading)

    def _face(self, heading: float) -> Twist:
        angle = 0.0 if self.path.heading is None else wrap(self.path.heading - heading)
        self._facing = turn_by(self._predictor, self._filter.body, angle if abs(angle) > FACING_TOLERANCE else 0.0)
        return self._follow()

    def _mind_headway(self) -> list[Output]:
        """A robot that the gate has refused, or that dithers, is blocked until it gets somewhere."""
        refused, on_trail = self._filter.refusal, self._predictor.on_trail
        if math.dist(self._headway_from[:2], on_trail[:2]) > HEADWAY:
            self._clear_blockage()
        self._idle_s += TICK_S
        if refused:
            self._refusal = refused._replace(place=complex(out_of(on_trail, np.array(refused.place))))
        if self._refusal is None and self._idle_s < DITHERING_S:
            return []
        # Turning away from an obstacle is not waiting for it.
        self._blocked_s += TICK_S if refused or self._idle_s > TURNING_AWAY_S else 0.0
        if self._blocked_s <= REPORT_BLOCKED_S:
            return []
        refusal = self.refusal
        self._on("blocked")
        self.reason = refusal.reason if refusal else "no way along the path"
        if self._blocked_s <= self._motor.patience:
            return []

        # Make room. The planner learns of a thing that only the sonar hears.
        place, strafes = refusal.place if refusal else 0j, self._filter.body.chassis == "mecanum"
        self._on("waited")
        self._backing = back_off(self._filter, Twist(-place.real, -place.imag * strafes), self._motor.back_off)
        self.reason += "; backing off"
        is_unseen = refusal and self._filter.obstacles.only_sonar_hears(place)
        return [obstruction_at(self._filter, np.array([place]))] if is_unseen else []

    def _clear_blockage(self) -> None:
        self._idle_s = self._blocked_s = 0.0
        self._headway_from = self._predictor.on_trail
        self._refusal = None
