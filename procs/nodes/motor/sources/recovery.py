"""Getting free of what holds the robot: a plan of attempts, each checked against the measured pose, and an end."""

import math
from collections.abc import Callable, Generator

from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.manoeuvres import Manoeuvre, hold
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from protocol.clock import SECOND
from protocol.config.sections.motor import Motor
from protocol.geometry import Transform, wrap

Attempt = Generator[Twist, None, bool]  # a manoeuvre that says at its end whether it worked

BACKING_SPEED = 0.15  # m/s
STRONG_SPEED = 0.25  # m/s, for more pull
FURTHER = 2.5  # times `motor.back_off`
TURN_AWAY = math.radians(60)
TURN_RATE_SHARE = 0.7  # of the top rate: above any dead band
PAUSE_S = 0.3  # before and after an attempt, so that the pose is measured at rest
TIME_ALLOWANCE = 2.5  # times as long as an attempt should take
REFUSED_PATIENCE_S = 1.0
ENOUGH_SHARE = 0.5  # of an attempt's distance or angle
SAME_PLACE = 0.5  # m
TRIES_IN_ONE_PLACE = 6  # times stuck, after which more would only grind
FORGET_NS = 120 * SECOND  # after which an earlier try no longer counts


class Recovery:
    """Backs out the way it came, then further, then turns."""

    def __init__(self, velocity_filter: VelocityFilter, motor: Motor) -> None:
        self._filter, self._predictor, self._body = velocity_filter, velocity_filter.predictor, velocity_filter.body
        self._distance = motor.back_off
        self._stalled, self._place, self._tries, self._tried_ns = False, complex(math.inf), 0, 0

    def on_stall(self) -> None:
        """The attempt in hand is getting nowhere."""
        self._stalled = True

    def forget_tries(self) -> None:
        self._tries = 0

    def escape(self, approach: Twist, grinding: bool) -> Attempt:
        """From something unseen, met with that motion. It is `grinding` if no sensor stopped the wheels in time."""
        here = complex(*self._predictor.pose[:2])
        if abs(here - self._place) > SAME_PLACE or self._predictor.now_ns - self._tried_ns > FORGET_NS:
            self._place, self._tries = here, 0
        is_repeat, self._tries = self._tries > 0, self._tries + grinding
        way_out, self._tried_ns = approach.scaled(-1), self._predictor.now_ns

        freed = False
        if not is_repeat:
            freed = yield from self._back_out(way_out, self._distance, BACKING_SPEED)
        if not freed:
            freed = yield from self._back_out(way_out, FURTHER * self._distance, STRONG_SPEED)
        for side in (1, -1):
            if not freed:
                freed = yield from self._turn_out(way_out, side)
        return freed and self._tries < TRIES_IN_ONE_PLACE

    def _back_out(self, way_out: Twist, distance: float, speed: float) -> Attempt:
        """Along the driven track, where the floor is known to be free; or else by undoing the last motion."""
        if way_out.speed < self._body.min_speed / 2 and way_out.turn:
            return (yield from self._spin(math.copysign(1, way_out.turn)))
        straight = Twist(way_out.forward, way_out.left).scaled(speed / (way_out.speed or 1.0))

        def steer() -> Twist:
            way = retrace(self._filter, speed)
            if way and way.forward * straight.forward + way.left * straight.left > 0 and not self._filter.refuses(way):
                return way
            return straight

        start = self._predictor.pose
        return (yield from self._attempt(steer, lambda: self._gone_from(start) / distance, distance / speed))

    def _turn_out(self, way_out: Twist, side: int) -> Attempt:
        """A car backs out on full lock. Any other turns, and that will do if nothing but the gate barred the way."""
        distance = self._distance
        if self._body.chassis == "ackermann":
            speed = math.copysign(STRONG_SPEED, way_out.forward)
            twist, start = Twist(speed, 0.0, side * speed * self._body.max_curvature), self._predictor.pose
            seconds = distance / STRONG_SPEED
            return (yield from self._attempt(lambda: twist, lambda: self._gone_from(start) / distance, seconds))
        if not (yield from self._spin(side)):
            return False
        return (yield from self._back_out(way_out, distance, STRONG_SPEED)) or not self._stalled

    def _spin(self, side: float) -> Attempt:
        rate, heading = TURN_RATE_SHARE * self._body.max_turn_rate, self._predictor.pose[2]

        def share_done() -> float:
            return side * wrap(self._predictor.pose[2] - heading) / TURN_AWAY

        return (yield from self._attempt(lambda: Twist(turn=side * rate), share_done, TURN_AWAY / rate))

    def _attempt(self, steer: Callable[[], Twist], share_done: Callable[[], float], usual_s: float) -> Attempt:
        if steer().forward < 0 and not self._body.can_reverse:
            return False
        yield from hold(self._predictor, STILL, PAUSE_S)
        self._stalled, refused_s = False, 0.0
        for _ in hold(self._predictor, STILL, TIME_ALLOWANCE * usual_s + REFUSED_PATIENCE_S):
            yield steer()
            refused_s += TICK_S if self._filter.refusal else 0.0
            if self._stalled or refused_s > REFUSED_PATIENCE_S or share_done() >= 1:
                break
        yield from hold(self._predictor, STILL, PAUSE_S)
        return share_done() >= ENOUGH_SHARE and not self._filter.hazards.contacts

    def _gone_from(self, start: Transform) -> float:
        return math.dist(start[:2], self._predictor.pose[:2])


def retrace(velocity_filter: VelocityFilter, speed: float) -> Twist | None:
    """The motion back along the driven track, if there is one."""
    strafes = velocity_filter.body.chassis == "mecanum"
    return velocity_filter.track.way_back(velocity_filter.predictor.pose, speed, strafes)


def back_off(velocity_filter: VelocityFilter, away: Twist, distance: float) -> Manoeuvre:
    """Makes room before something in sight: moves `away`, or failing that straight back or forward.

    Where no cliff sensor watches that way, it keeps to the driven track.
    """
    predictor = velocity_filter.predictor

    def over_known_floor(way: Twist) -> Twist | None:
        return retrace(velocity_filter, BACKING_SPEED) if velocity_filter.hazards.is_unwatched(way) else way

    ways = [away.scaled(BACKING_SPEED / away.speed)] if away.speed else []
    for way in (*ways, Twist(-BACKING_SPEED), Twist(BACKING_SPEED)):
        twist = over_known_floor(way)
        if not twist or (twist.forward < 0 and not velocity_filter.body.can_reverse) or velocity_filter.refuses(twist):
            continue
        yield from hold(predictor, STILL, PAUSE_S)
        start = predictor.on_trail
        for _ in hold(predictor, STILL, TIME_ALLOWANCE * distance / BACKING_SPEED):
            if (twist := over_known_floor(way)) is None:
                return
            yield twist
            if velocity_filter.refusal or math.dist(start[:2], predictor.on_trail[:2]) >= distance:
                return
        return
