"""The robot's velocity, from its recent steps."""

import math

from procs.nodes.pose.motion_model import sigmas_of
from procs.nodes.pose.prediction import Source, scaled
from protocol.geometry import IDENTITY, Transform

# It changes by at most this much a scan, so that one wild match does not become the next guess.
SHIFT_CHANGE_SIGMAS, TURN_CHANGE_SIGMAS, TURN_RATE_CHANGE = 1.5, 2, 0.5
UNMEASURED_DECAY = 0.5  # for each scan in which nothing measured it
# Where few surfels fix the position, a step is mostly a correction of the last ones, and counts for less.
FULL_SUPPORT, LEAST_GAIN = 8.0, 0.15


class VelocityEstimate:
    def __init__(self) -> None:
        self.step = IDENTITY  # the motion in one scan period
        self._last_support = math.inf

    def decay(self) -> None:
        self.step = scaled(self.step, UNMEASURED_DECAY)

    def follow(self, step: Transform, period: float, support: float) -> None:
        """Moves towards a measured step, within the limits of acceleration. `support` is that of its match."""
        x, y, turn = self.step
        gain, self._last_support = max(min(support, self._last_support) / FULL_SUPPORT, LEAST_GAIN), support
        shift_sigma, turn_sigma, _ = sigmas_of(self.step, Source.STEADY, period)
        share = min(1.0, gain, SHIFT_CHANGE_SIGMAS * shift_sigma / (math.hypot(step[0] - x, step[1] - y) + 1e-9))
        most_turn = TURN_CHANGE_SIGMAS * turn_sigma + TURN_RATE_CHANGE * period
        turn += min(max(step[2] - turn, -most_turn), most_turn)
        self.step = x + share * (step[0] - x), y + share * (step[1] - y), turn
