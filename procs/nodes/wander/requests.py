"""The navigator's wishes, as far as this chassis can follow them."""

import math

from bridges.firmware.navigator.navigator import Navigator
from protocol.clock import SECOND
from protocol.config.sections.body import Body
from protocol.messages import VelocityRequest

SHUFFLE_SPEED = 0.15
SHORTEST_LEG_NS = SECOND // 2
LOCKS = (1, -1, 0)  # along a wall both ways can be barred: then it tries the other lock, and then none


class Requests:
    """A car cannot turn on the spot. It goes back and forth at full lock, changing over when the gate stops it."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._way, self._changed_ns, self._fruitless_legs = -1, 0, 0

    def make(self, navigator: Navigator, blocked: bool, now_ns: int) -> VelocityRequest:
        speed, turn = navigator.speed / 1000, math.radians(navigator.turn / 10)
        if self._body.chassis != "ackermann":
            return VelocityRequest(speed, 0.0, turn, navigator.distance / 1000, math.radians(navigator.angle / 10))
        if not navigator.angle:
            self._way, self._changed_ns = -1, now_ns
            self._fruitless_legs *= not speed
            return VelocityRequest(speed, 0.0, turn)
        if blocked and now_ns - self._changed_ns >= SHORTEST_LEG_NS:
            is_fruitless = now_ns - self._changed_ns < 2 * SHORTEST_LEG_NS
            self._way, self._changed_ns = -self._way, now_ns
            self._fruitless_legs = self._fruitless_legs + 1 if is_fruitless else 0
        speed = min(max(SHUFFLE_SPEED, self._body.min_speed), self._body.max_speed)
        lock = LOCKS[self._fruitless_legs // 2 % len(LOCKS)]
        return VelocityRequest(self._way * speed, 0.0, lock * math.copysign(speed * self._body.max_curvature, turn))
