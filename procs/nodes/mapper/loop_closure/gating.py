"""How far the robot may be from where the graph has it, as seen from old keyframes."""

import math
from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.pose_graph.covariance import Symmetric, added, covariance_of, diagonal, squared_sigmas, turned
from procs.scan_matching.surfel_map import Match
from protocol.geometry import Transform, between, wrap

DRIFT = (0.008, 0.002)  # sigmas of the `pose` node's position and heading after a metre or a radian
MARGIN = 2.5  # real drift is taken as this many times what the edges claim
BIAS_FROM, BIAS_UP_TO = 200.0, 2000.0  # metres of chain, over which a lidar's steady bias outgrows its noise
SIGMAS = 3  # that a shift or a turn may reach
GATE = 14.0  # squared sigmas: the 99.7 % point of chi-squared with three degrees of freedom
MAP_ERROR = diagonal(0.04**2, 0.01**2)  # of the old keyframes among themselves
ANYWHERE = diagonal(1000.0**2, math.pi**2)


def widened(variances: np.ndarray) -> np.ndarray:
    """From rows of xx, xy, yy, tt as the edges claim them."""
    chain = np.minimum(variances[:, 3:] / DRIFT[1] ** 2, BIAS_UP_TO)
    return variances * (MARGIN**2 * (1 + chain / BIAS_FROM))


def shifts_of(drifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The possible error in position, along the least and the most certain direction."""
    mean, spread = (drifts[:, 0] + drifts[:, 2]) / 2, np.hypot((drifts[:, 0] - drifts[:, 2]) / 2, drifts[:, 1])
    return SIGMAS * np.sqrt(mean + spread), SIGMAS * np.sqrt(np.abs(mean - spread))


class Candidate(NamedTuple):
    """An old keyframe that the robot may be near."""

    keyframe: int
    drift: Symmetric  # of the robot's pose relative to it, in the map's axes
    by_appearance: bool = False  # chosen for its looks, and not for its place in the graph

    @classmethod
    def of(cls, keyframe: int, drift: np.ndarray, by_appearance: bool = False) -> "Candidate":
        xx, xy, yy, tt = drift.tolist()
        return cls(int(keyframe), (xx, xy, 0.0, yy, 0.0, tt), by_appearance)

    @property
    def shift(self) -> float:
        return SIGMAS * math.sqrt(max(self.drift[0], self.drift[3]) + abs(self.drift[1]))

    @property
    def turn(self) -> float:
        return SIGMAS * math.sqrt(self.drift[5])

    def allows(self, match: Match, origin: Transform, pose: Transform) -> bool:
        """Whether a robot thought to be at `pose` may be at this match, in the frame of the keyframe at `origin`."""
        guess = between(origin, pose)
        error = match.x - guess[0], match.y - guess[1], wrap(match.theta - guess[2])
        covariance = added(added(turned(self.drift, -origin[2]), covariance_of(match)), MAP_ERROR)
        return squared_sigmas(error, covariance) < GATE
