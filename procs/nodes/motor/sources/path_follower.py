"""Follows the planner's path to its end: waits when blocked, and backs off when that lasts or the robot is stuck."""

import cmath
import functools
import itertools
import math

import numpy as np

from procs.nodes.motor.perception.obstacle_buffer import into, out_of
from procs.nodes.motor.safety.velocity_filter import VelocityFilter, Veto
from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import STUCK, Incident, obstruction_at
from procs.nodes.motor.sources.manoeuvres import Manoeuvre, hold, turn_by
from procs.nodes.motor.sources.pure_pursuit import PurePursuit
from procs.nodes.motor.sources.recovery import Recovery, back_off
from procs.nodes.motor.sources.route import Route
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from protocol.clock import SECOND
from protocol.config.sections.motor import Motor
from protocol.geometry import wrap
from protocol.messages import Obstruction, PathMessage, PathProgress

TRAPPED = "trapped: it could not get free by itself. Lift it clear, or drive it out by hand"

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


class PathFollower:
    def __init__(self, velocity_filter: VelocityFilter, motor: Motor, give_way: GiveWay | None = None) -> None:
        self._give_way = give_way
        self._filter, self._predictor, self._motor = velocity_filter, velocity_filter.predictor, motor
        self._pursuit = PurePursuit(velocity_filter.body, motor)
        self.recovery = Recovery(velocity_filter, motor)
        self.path = PathMessage(0, reason="nothing is asking it to move")
        self.progress, self.reason = PathProgress.NONE, ""
        self.found: list[Obstruction] = []  # for the node to publish
        self.is_escaping = False  # from something that the lidar cannot see
        self.speed_limit = math.inf  # m/s along the path, besides the path's own
        self._heard_ns: int | None = None
        self._route: Route | None = None
        self._facing: Manoeuvre | None = None
        self._backing: Manoeuvre | None = None
        self._refusal: Veto | None = None  # with its place in the trail's frame
        self._clear_blockage()

    @property
    def refusal(self) -> Veto | None:
        """What last held the robot in this spell of being blocked."""
        refusal = self._refusal
        return refusal and refusal._replace(place=complex(into(self._predictor.on_trail, np.array(refusal.place))))

    @property
    def obstacle(self) -> complex | None:
        """Where that is, in the base frame."""
        return refusal.place if (refusal := self.refusal) else None

    @property
    def has_way_to_go(self) -> bool:
        return bool(self.path.waypoints) and self.progress is not PathProgress.ARRIVED

    @property
    def is_recovering(self) -> bool:
        return self._backing is not None

    @property
    def wants_to_move(self) -> bool:
        return self.is_recovering or (self.has_way_to_go and not self.recovery.trapped)

    def take(self, path: PathMessage, now_ns: int) -> None:
        if path.id != self.path.id or len(path.waypoints) != len(self.path.waypoints):
            self._route = self._facing = None
            self.progress = PathProgress.FOLLOWING if path.waypoints else PathProgress.NONE
        elif self._route is not None and path.waypoints != self.path.waypoints:
            self._route.shift(path.waypoints)
        self.path, self._heard_ns = path, now_ns

    def interrupt(self) -> None:
        """Someone else has the wheels, so the robot's place on the path must be found afresh."""
        self._route = self._facing = self._backing = None
        self.is_escaping = False
        self._clear_blockage()

    def get_unstuck(self, incident: Incident | None = None) -> None:
        """Gets clear of what the robot has met, and waits a little for a path that goes round it."""
        stale_id, approach = self.path.id, incident.approach if incident else self._filter.last_motion

        def steps() -> Manoeuvre:
            yield from self.recovery.escape(approach, grinding=not (incident and incident.is_felt))
            self.is_escaping = False
            waiting = hold(self._predictor, STILL, AWAIT_NEW_PATH_S)
            yield from itertools.takewhile(lambda _: self.path.id == stale_id and not self.recovery.trapped, waiting)

        self._backing, self.is_escaping = steps(), True
        self.reason = f"{incident.reason if incident else STUCK}; backing off"

    def step(self, now_ns: int) -> Twist:
        """The motion wanted for this tick."""
        if self._heard_ns is not None and now_ns - self._heard_ns > self._motor.path_timeout * SECOND:
            self._backing, self.is_escaping = None, False
            if self.has_way_to_go:
                return self._stand(PathProgress.NONE, "the planner has gone silent")
        elif self._backing is not None:
            if (twist := next(self._backing, None)) is not None:
                self.progress = PathProgress.RECOVERING
                return twist
            self.interrupt()
        if self.recovery.trapped:
            return self._stand(PathProgress.BLOCKED if self.path.waypoints else PathProgress.NONE, TRAPPED)
        if not self.path.waypoints:
            return self._stand(PathProgress.NONE, self.path.reason or "there is no path")
        if self.progress is PathProgress.ARRIVED:
            return self._stand(PathProgress.ARRIVED, "at the goal")
        self.progress, self.reason = PathProgress.FOLLOWING, ""
        twist = self._follow()
        if self.progress is PathProgress.FOLLOWING:
            self._mind_headway()
        return twist

    def _stand(self, progress: PathProgress, reason: str) -> Twist:
        self.progress, self.reason = progress, reason
        self._clear_blockage()
        return STILL

    def _follow(self) -> Twist:
        if self._facing is not None:
            twist = next(self._facing, None)
            return self._stand(PathProgress.ARRIVED, "at the goal") if twist is None else twist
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
                return self._stand(PathProgress.ARRIVED, "at the goal")
        elif not is_car and is_near and route.remaining < 2 * miss + LOOP_ALLOWANCE:
            return self._face(pose[2])
        if is_car and (at_end or route.offset > CAR_OFF_PATH):
            return self._stand(PathProgress.BLOCKED, "off the path; waiting for a new one")
        speed, blocked = self._predictor.velocity.speed, self._refusal is not None
        twist = self._pursuit.steer(route, pose, speed, self._filter.obstacles, blocked)
        if self._give_way:
            top_speed = min(self.path.max_speed or math.inf, self.speed_limit)
            twist = self._give_way.adjust(twist, functools.partial(self._place_after, route), top_speed)
        return twist.limited_to(self.path.max_speed or math.inf)

    def _place_after(self, route: Route, metres: float) -> complex:
        """Where in the base frame the route leads in that distance."""
        x, y, heading = self._predictor.pose
        point = route.leg.point_at(min(route.station + metres, route.leg.length))
        return (point - complex(x, y)) * cmath.rect(1, -heading)

    def _face(self, heading: float) -> Twist:
        angle = 0.0 if self.path.heading is None else wrap(self.path.heading - heading)
        self._facing = turn_by(self._predictor, self._filter.body, angle if abs(angle) > FACING_TOLERANCE else 0.0)
        return self._follow()

    def _mind_headway(self) -> None:
        """A robot that the gate has refused, or that dithers, is blocked until it gets somewhere."""
        refused, on_trail = self._filter.refusal, self._predictor.on_trail
        if math.dist(self._headway_from[:2], on_trail[:2]) > HEADWAY:
            self._clear_blockage()
        self._idle_s += TICK_S
        if refused:
            self._refusal = refused._replace(place=complex(out_of(on_trail, np.array(refused.place))))
        if self._refusal is None and self._idle_s < DITHERING_S:
            return
        # Turning away from an obstacle is not waiting for it.
        self._blocked_s += TICK_S if refused or self._idle_s > TURNING_AWAY_S else 0.0
        if self._blocked_s <= REPORT_BLOCKED_S:
            return
        refusal = self.refusal
        self.progress, self.reason = PathProgress.BLOCKED, refusal.reason if refusal else "no way along the path"
        if self._blocked_s > self._motor.patience:
            self._give_room(self.obstacle)

    def _give_room(self, obstacle: complex | None) -> None:
        away = STILL
        if obstacle is not None:
            away = Twist(-obstacle.real, -obstacle.imag if self._filter.body.chassis == "mecanum" else 0.0)
            if self._filter.obstacles.only_sonar_hears(obstacle):
                self.found.append(obstruction_at(self._filter, np.array([obstacle])))
        self._backing = back_off(self._filter, away, self._motor.back_off)
        self.reason += "; backing off"

    def _clear_blockage(self) -> None:
        self._idle_s = self._blocked_s = 0.0
        self._headway_from = self._predictor.on_trail
        self._refusal = None
