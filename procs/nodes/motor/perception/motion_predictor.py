"""Where the robot is now, between poses that are always a little old.

The trail is dead reckoning on the commands alone, so the gate can move its points without trusting any other process.
"""

import math
from collections import deque

from procs.nodes.motor.twist import STILL, Twist
from protocol.clock import SECOND
from protocol.geometry import IDENTITY, Transform, arc, compose, invert, wrap
from protocol.messages import Pose2D

TRAIL_LENGTH = 80  # two seconds or more
AT_REST = 0.01  # m/s plus rad/s
SETTLED = 1e-6  # the same
LONGEST_COMMAND_S = 0.3  # `uart` stops the wheels when it hears nothing for about this long


class MotionPredictor:
    def __init__(self, lag: float, pivot_offset: float) -> None:
        self._lag, self._pivot_offset = lag, pivot_offset
        self.expected = STILL  # the motion that the last command should settle at
        self.velocity = STILL
        self.now_ns = 0
        self.on_trail = IDENTITY  # its heading is not wrapped
        self.odom_from_trail = IDENTITY
        self._trail: deque[tuple[int, Transform, Twist]] = deque(maxlen=TRAIL_LENGTH)

    def advance(self, now_ns: int) -> None:
        if self._trail and now_ns <= self.now_ns:
            return
        if self.velocity != STILL or self.expected != STILL:
            self._roll(min((now_ns - self.now_ns) / SECOND, LONGEST_COMMAND_S))
        self.now_ns = now_ns
        self._trail.append((now_ns, self.on_trail, self.expected))

    def trail_at(self, time_ns: int) -> Transform:
        later_ns, later = self.now_ns, self.on_trail
        if time_ns >= later_ns:
            return later
        for earlier_ns, earlier, _ in reversed(self._trail):
            if earlier_ns <= time_ns:
                share = (time_ns - earlier_ns) / (later_ns - earlier_ns)
                x, y, theta = earlier
                return x + (later[0] - x) * share, y + (later[1] - y) * share, theta + (later[2] - theta) * share
            later_ns, later = earlier_ns, earlier
        return later

    def expected_at(self, time_ns: int) -> Twist:
        """The motion that was commanded then."""
        return next((motion for until_ns, _, motion in self._trail if until_ns > time_ns), self.expected)

    def expect(self, motion: Twist) -> None:
        self.expected = motion

    def correct(self, pose: Pose2D) -> None:
        self.odom_from_trail = compose(pose.transform, invert(self.trail_at(pose.time_ns)))

    @property
    def is_moving(self) -> bool:
        return self.expected != STILL or self.velocity.speed + abs(self.velocity.turn) > AT_REST

    @property
    def pose(self) -> Transform:
        """The footprint's centre in the odom frame."""
        return compose(self.odom_from_trail, self.on_trail)

    @property
    def resting(self) -> Transform:
        """Where the pivot would come to rest if told to stop now. Steering this cancels the motors' lag."""
        (forward, left, turn), lag = self.velocity, self._lag
        x, y, heading = self._after(self.pose, forward * lag, left * lag, turn * lag)
        return x - self._pivot_offset * math.cos(heading), y - self._pivot_offset * math.sin(heading), wrap(heading)

    def _roll(self, seconds: float) -> None:
        """The wheels close on the command as a first-order lag."""
        kept = math.exp(-seconds / self._lag)
        excess = [now - aim for now, aim in zip(self.velocity, self.expected, strict=True)]
        pairs = list(zip(self.expected, excess, strict=True))
        moved = (aim * seconds + more * self._lag * (1 - kept) for aim, more in pairs)
        self.on_trail = self._after(self.on_trail, *moved)
        is_settled = sum(map(abs, excess)) < SETTLED
        self.velocity = self.expected if is_settled else Twist(*(aim + more * kept for aim, more in pairs))

    def _after(self, pose: Transform, forward: float, left: float, turn: float) -> Transform:
        x, y, heading = pose
        ahead, aside, _ = arc(forward, left + turn * self._pivot_offset, turn)
        cos, sin = math.cos(heading), math.sin(heading)
        return x + cos * ahead - sin * aside, y + sin * ahead + cos * aside, heading + turn
