"""How far a predicted motion may be off, and how likely a match is in view of it.

The figures were tuned on the intel and fr079 logs and on the simulator.
"""

import math
from typing import NamedTuple

from procs.nodes.pose.prediction import Prediction, Source
from procs.scan_matching.surfel_map import Match
from protocol.geometry import Transform, compose, wrap


class MotionNoise(NamedTuple):
    """One standard deviation of a motion model: a floor, plus terms that grow with the time and the motion."""

    floor: float
    per_square_second: float = 0.0
    per_metre: float = 0.0
    per_radian: float = 0.0

    def sigma(self, seconds: float, distance: float, turn: float) -> float:
        return self.floor + self.per_square_second * seconds**2 + self.per_metre * distance + self.per_radian * turn


WHEEL_POSITION = MotionNoise(0.01, per_metre=0.1, per_radian=0.05)  # metres
WHEEL_HEADING = MotionNoise(0.01, per_metre=0.1, per_radian=0.1)  # radians
UNMEASURED_POSITION = MotionNoise(0.02, per_square_second=0.7, per_metre=0.3, per_radian=0.1)  # it may accelerate
UNMEASURED_HEADING = MotionNoise(0.05, per_radian=0.3)
GYRO_HEADING = MotionNoise(0.005, per_radian=0.05)
SKEW_SHARE = 0.3  # of the heading's sigma: the part that may fall within the sweep

SECOND_CHOICE_SIGMAS = 1  # the handicap of constant velocity against the prediction
# What a match's distance from the prior costs, in units of fit. A wrong shift often fits well, as along a corridor.
# A wrong turn seldom does, so it costs less.
COST_PER_SHIFT_SIGMA, COST_PER_SQUARE_SHIFT_SIGMA, MOST_SHIFT_COST = 0.02, 0.012, 0.5
COST_PER_LOG_TURN_SIGMA = 0.03


def sigmas_of(step: Transform, source: Source, seconds: float, gyro: bool = False) -> tuple[float, float, float]:
    """The standard deviations of a predicted step's position, heading and skew."""
    motion, wheels = (seconds, math.hypot(step[0], step[1]), abs(step[2])), source is Source.WHEELS
    position = (WHEEL_POSITION if wheels else UNMEASURED_POSITION).sigma(*motion)
    heading = (GYRO_HEADING if gyro else WHEEL_HEADING if wheels else UNMEASURED_HEADING).sigma(*motion)
    return position, heading, SKEW_SHARE * heading


class MotionPrior:
    """Where the robot should be: at the prediction or, since odometry can be wrong, where constant velocity leads."""

    def __init__(self, last: Transform, prediction: Prediction, steady: Transform, misses: int) -> None:
        self.guess, self.coasting = compose(last, prediction.step), compose(last, steady)
        self.sigmas = sigmas_of(prediction.step, prediction.source, prediction.seconds, prediction.gyro)
        self._steady, self._seconds, self._looseness = steady, prediction.seconds, 1 + misses

    def surprise(self, match: Match) -> tuple[float, float]:
        """How many sigmas the match's position and heading are from the likelier of the two."""
        shift, turn = _sigmas_from(match, self.guess, self.sigmas)
        if shift > SECOND_CHOICE_SIGMAS or turn > SECOND_CHOICE_SIGMAS:
            other = _sigmas_from(match, self.coasting, sigmas_of(self._steady, Source.STEADY, self._seconds))
            shift, turn = min(shift, other[0] + SECOND_CHOICE_SIGMAS), min(turn, other[1] + SECOND_CHOICE_SIGMAS)
        return shift / self._looseness, turn / self._looseness

    def merit(self, match: Match) -> float:
        """The match's fit, less the cost of its distance from the prior."""
        shift, turn = self.surprise(match)
        shift_cost = min(COST_PER_SHIFT_SIGMA * shift + COST_PER_SQUARE_SHIFT_SIGMA * shift * shift, MOST_SHIFT_COST)
        return match.fit - shift_cost - COST_PER_LOG_TURN_SIGMA * math.log1p(turn)


def _sigmas_from(match: Match, pose: Transform, sigmas: tuple[float, float, float]) -> tuple[float, float]:
    return math.hypot(match.x - pose[0], match.y - pose[1]) / sigmas[0], abs(wrap(match.theta - pose[2])) / sigmas[1]
