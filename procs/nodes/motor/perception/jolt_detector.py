"""Notices a jolt: a robot that was driving as told is suddenly stopped, or swung round, by something unseen."""

import math
from collections import deque
from typing import NamedTuple

from procs.nodes.motor.twist import Twist
from protocol.clock import MILLISECOND, SECOND
from protocol.geometry import Transform, between, wrap

SPAN_NS = 280 * MILLISECOND  # three scans at 10 Hz: one step alone is too noisy
LONGEST_SPAN_NS = 2 * SPAN_NS
SAMPLES = 16
GAP_PERIODS = 2.5
LEAST_SPEED = 0.15  # m/s; a slower robot is found to be stuck instead
OBEYED_SHARE, OBEYED_TURN = 0.7, 0.12  # of the travel, and rad of error, in the span before
LOST_SHARE = 0.65  # of the travel
SWING = 0.25  # rad in a span that nobody asked for: a sill gives up to 0.2, and a glancing blow 0.27 or more
STARTING_SWING = 0.6  # the same just after setting off, when one wheel may start before the other
SWING_PER_TURN = 0.5  # more for each rad that was asked for


class MotionSample(NamedTuple):
    """The commanded and the measured pose of one instant, and the motion then."""

    time_ns: int
    on_trail: Transform
    pose: Transform
    motion: Twist


class JoltDetector:
    def __init__(self) -> None:
        self._samples: deque[MotionSample] = deque(maxlen=SAMPLES)

    def clear(self) -> None:
        self._samples.clear()

    def observe(self, latest: MotionSample, is_level: bool) -> MotionSample | None:
        """If there has just been a jolt, the last sample before it. A tilted lidar misjudges travel, but not turns."""
        if self._follows_gap(latest):
            self.clear()
        middle = self._before(latest)
        self._samples.append(latest)
        if middle is None or middle.motion.speed < LEAST_SPEED:
            return None

        # Has it lost its travel, or swung round, in the last span?
        share, swing, turn = _compare(middle, latest)
        is_braking = latest.motion.speed < max(LEAST_SPEED, OBEYED_SHARE * middle.motion.speed)
        is_stopped = is_level and not is_braking and share is not None and share < 1 - LOST_SHARE
        if not is_stopped and swing < SWING + SWING_PER_TURN * turn:
            return None

        # Did it obey in the span before? A base may pause to reverse, as an ESC does.
        if (first := self._before(middle)) is None or first.motion.forward * latest.motion.forward < 0:
            return None
        share, swung_before, _ = _compare(first, middle)
        if swung_before > OBEYED_TURN or (swing < STARTING_SWING if share is None else share < OBEYED_SHARE):
            return None

        # It struck where it was last on course.
        before = middle
        for sample in self._samples:
            if sample.time_ns > middle.time_ns and _compare(middle, sample)[1] < OBEYED_TURN:
                before = sample._replace(motion=middle.motion)
        self.clear()
        return before

    def _follows_gap(self, latest: MotionSample) -> bool:
        """Whether scans were missed, or came out of order."""
        if len(self._samples) < 2:
            return False
        before_ns, last_ns = self._samples[-2].time_ns, self._samples[-1].time_ns
        return not 0 < latest.time_ns - last_ns < GAP_PERIODS * (last_ns - before_ns)

    def _before(self, later: MotionSample) -> MotionSample | None:
        earlier = next((each for each in reversed(self._samples) if later.time_ns - each.time_ns >= SPAN_NS), None)
        return earlier if earlier and later.time_ns - earlier.time_ns <= LONGEST_SPAN_NS else None


def _compare(earlier: MotionSample, later: MotionSample) -> tuple[float | None, float, float]:
    """The share of the commanded travel that was made, if it was brisk; the error of the turn; and the turn's size."""
    expected, moved = between(earlier.on_trail, later.on_trail), between(earlier.pose, later.pose)
    is_brisk = math.hypot(*expected[:2]) >= LEAST_SPEED * (later.time_ns - earlier.time_ns) / SECOND > 0
    share = (complex(*moved[:2]) / complex(*expected[:2])).real if is_brisk else None
    return share, abs(wrap(moved[2] - expected[2])), abs(expected[2])
