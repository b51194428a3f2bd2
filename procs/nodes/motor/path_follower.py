"""Follows the planner's path to its end: waits when blocked, and backs off when that lasts or the robot is stuck."""

import itertools
import math

import numpy as np

from config.sections.motor import Motor
from procs.nodes.motor.manoeuvres import Manoeuvre, hold, turn_by
from procs.nodes.motor.obstacle_buffer import into, out_of
from procs.nodes.motor.pure_pursuit import PurePursuit
from procs.nodes.motor.recovery import back_off, obstruction_at
from procs.nodes.motor.route import Route
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from procs.nodes.motor.velocity_filter import VelocityFilter, in_the_way
from protocol.clock import SECOND
from protocol.geometry import wrap
from protocol.messages import Obstruction, PathMessage, PathProgress

END_OF_LEG = 0.015
CAR_TOLERANCE = 0.15
CAR_OFF_PATH = 0.3
FACING_TOLERANCE = 0.02
HEADWAY = 0.05  # this much travel ends a spell of being blocked
REPORT_BLOCKED_S = 0.25
TURNING_AWAY_S = 3.0
DITHERING_S = 8.0
AWAIT_NEW_PATH_S = 3.0


class PathFollower:
    def __init__(self, drivetrain: VelocityFilter, motor: Motor) -> None:
        self._drivetrain, self._reckoning, self._motor = drivetrain, drivetrain.reckoning, motor
        self._pursuit = PurePursuit(drivetrain.body, motor)
        self.path = PathMessage(0, reason="nothing is asking it to move")
        self.progress, self.reason = PathProgress.NONE, ""
        self.found: list[Obstruction] = []  # for the node to publish
        self._heard_ns: int | None = None
        self._route: Route | None = None
        self._facing: Manoeuvre | None = None
        self._recovery: Manoeuvre | None = None
        self._obstacle: complex | None = None  # in the trail's frame
        self._clear_blockage()

    @property
    def obstacle(self) -> complex | None:
        """What last held the robot in this spell of being blocked, in the base frame."""
        return None if self._obstacle is None else complex(into(self._reckoning.on_trail, np.array(self._obstacle)))

    def take(self, path: PathMessage, now_ns: int) -> None:
        if path.id != self.path.id or len(path.waypoints) != len(self.path.waypoints):
            self._route = self._facing = None
            self.progress = PathProgress.FOLLOWING if path.waypoints else PathProgress.NONE
        elif self._route is not None and path.waypoints != self.path.waypoints:
            self._route.shift(path.waypoints)
        self.path, self._heard_ns = path, now_ns

    def interrupt(self) -> None:
        """Someone else has the wheels, so the robot's place on the path must be found afresh."""
        self._route = self._facing = self._recovery = None
        self._clear_blockage()

    def get_unstuck(self) -> None:
        away = self._drivetrain.last_motion.scaled(-1)
        stale_id = self.path.id
        waiting = hold(self._reckoning, STILL, AWAIT_NEW_PATH_S)
        self._recovery = itertools.chain(
            back_off(self._drivetrain, away, self._motor.back_off),
            itertools.takewhile(lambda _: self.path.id == stale_id, waiting),
        )
        self.reason = "stuck on something that the lidar cannot see; backing off"

    def step(self, now_ns: int) -> Twist:
        if self._heard_ns is not None and now_ns - self._heard_ns > self._motor.path_timeout * SECOND:
            if self.path.waypoints and self.progress is not PathProgress.ARRIVED:
                self._recovery = None
                return self._stand(PathProgress.NONE, "the planner has gone silent")
        elif self._recovery is not None:
            if (twist := next(self._recovery, None)) is not None:
                self.progress = PathProgress.RECOVERING
                return twist
            self.interrupt()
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
        pose = self._reckoning.resting
        position = complex(pose[0], pose[1])
        route = self._route = self._route or Route(self.path.waypoints, position, self._drivetrain.body.pivot_offset)
        route.track(position)
        is_car = self._drivetrain.body.chassis == "ackermann"
        miss = abs(route.leg.points[-1] - position)
        at_end = route.remaining < END_OF_LEG
        if not route.on_last_leg:
            if at_end:
                route.next_leg()
                return STILL
        elif is_car and at_end:
            if miss <= max(self.path.tolerance, CAR_TOLERANCE):
                return self._stand(PathProgress.ARRIVED, "at the goal")
        elif not is_car and miss <= max(self.path.tolerance * 0.8, END_OF_LEG) and route.remaining < 2 * miss + 0.05:
            return self._face(pose[2])
        if is_car and (at_end or route.offset > CAR_OFF_PATH):
            return self._stand(PathProgress.BLOCKED, "off the path; waiting for a new one")
        surroundings = self._drivetrain.surroundings
        twist = self._pursuit.steer(
            route, pose, self._reckoning.velocity.speed, surroundings, self._obstacle is not None
        )
        return twist.limited_to(self.path.max_speed or math.inf)

    def _face(self, heading: float) -> Twist:
        angle = 0.0 if self.path.heading is None else wrap(self.path.heading - heading)
        self._facing = turn_by(self._reckoning, self._drivetrain.body, angle if abs(angle) > FACING_TOLERANCE else 0.0)
        return self._follow()

    def _mind_headway(self) -> None:
        """A robot that the gate has refused, or that dithers, is blocked until it gets somewhere."""
        drivetrain, on_trail = self._drivetrain, self._reckoning.on_trail
        if math.dist(self._headway_from[:2], on_trail[:2]) > HEADWAY:
            self._clear_blockage()
        self._idle_s += TICK_S
        if drivetrain.obstacle is not None:
            self._obstacle = complex(out_of(on_trail, np.array(drivetrain.obstacle)))
        if self._obstacle is None and self._idle_s < DITHERING_S:
            return
        # Turning away from an obstacle is not waiting for it.
        self._blocked_s += TICK_S if drivetrain.obstacle is not None or self._idle_s > TURNING_AWAY_S else 0.0
        if self._blocked_s <= REPORT_BLOCKED_S:
            return
        obstacle = self.obstacle
        self.progress = PathProgress.BLOCKED
        self.reason = "no way along the path" if obstacle is None else in_the_way(obstacle)
        if self._blocked_s > self._motor.patience:
            self._give_room(obstacle)

    def _give_room(self, obstacle: complex | None) -> None:
        drivetrain, away = self._drivetrain, STILL
        if obstacle is not None:
            away = Twist(-obstacle.real, -obstacle.imag if drivetrain.body.chassis == "mecanum" else 0.0)
            if drivetrain.surroundings.only_sonar_hears(obstacle):
                self.found.append(obstruction_at(drivetrain, np.array([obstacle])))
        self._recovery = back_off(drivetrain, away, self._motor.back_off)
        self.reason += "; backing off"

    def _clear_blockage(self) -> None:
        self._idle_s = self._blocked_s = 0.0
        self._headway_from = self._reckoning.on_trail
        self._obstacle = None
