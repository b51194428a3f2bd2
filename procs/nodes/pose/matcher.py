"""Finds a scan's place in the local map, trying harder the worse the guess turns out."""

import math
from collections import Counter

import numpy as np

from procs.nodes.pose.local_map import LocalMap
from procs.nodes.pose.prediction import Prediction, Source
from procs.scan_matching.surfel_hash import FINE
from procs.scan_matching.surfel_map import Match
from protocol.geometry import IDENTITY, Transform, compose, wrap

MIN_FIT = 0.25
SMALL_STEP = 0.2
SUSPICIOUS = 0.8  # a fit below this share of the usual one starts a search
SURPRISING = 3.5  # sigmas
CONTRADICTED = 0.05  # the share of a scan that may lie where earlier ones saw nothing
WIDEST_TURN = 1.9
ACCELERATION = 0.7  # m/s², between scans


def sigmas_of(step: Transform, source: Source, seconds: float, gyro: bool = False) -> tuple[float, float, float]:
    """How far off the predicted position, heading and skew may well be."""
    distance, turn = math.hypot(step[0], step[1]), abs(step[2])
    if source is Source.WHEELS:
        position, heading = 0.01 + 0.1 * distance + 0.05 * turn, 0.01 + 0.1 * turn + 0.1 * distance
    else:
        position, heading = 0.02 + ACCELERATION * seconds**2 + 0.3 * distance + 0.1 * turn, 0.05 + 0.3 * turn
    if gyro:
        heading = 0.005 + 0.05 * turn
    return position, heading, 0.3 * heading


class MotionPrior:
    """Where the robot should be: where the prediction says or, since odometry can be wrong, where it was heading."""

    def __init__(self, last: Transform, prediction: Prediction, steady: Transform, misses: int) -> None:
        self.guess, self.coasting = compose(last, prediction.step), compose(last, steady)
        self.sigmas = sigmas_of(prediction.step, prediction.source, prediction.seconds, prediction.gyro)
        self._steady_sigmas, self._looseness = sigmas_of(steady, Source.STEADY, prediction.seconds), 1 + misses

    def surprise(self, match: Match) -> tuple[float, float]:
        """How many sigmas the match's position and heading are from the likelier of the two."""
        shift, turn = _offsets(match, self.guess, self.sigmas)
        if shift > 1 or turn > 1:
            other_shift, other_turn = _offsets(match, self.coasting, self._steady_sigmas)
            shift, turn = min(shift, other_shift + 1), min(turn, other_turn + 1)
        return shift / self._looseness, turn / self._looseness

    def merit(self, match: Match) -> float:
        """A wrong shift often fits well, as along a corridor. A wrong turn seldom does, so it is doubted less."""
        shift, turn = self.surprise(match)
        return match.fit - min(0.02 * shift + 0.012 * shift * shift, 0.5) - 0.03 * math.log1p(turn)


def _offsets(match: Match, pose: Transform, sigmas: tuple[float, float, float]) -> tuple[float, float]:
    return math.hypot(match.x - pose[0], match.y - pose[1]) / sigmas[0], abs(wrap(match.theta - pose[2])) / sigmas[1]


class Matcher:
    def __init__(self, counts: Counter[str]) -> None:
        self.doubt = IDENTITY  # how far the last match may be off, because the evidence disagreed
        self.poor = False  # the last match fitted worse than those before it
        self._counts = counts
        self._usual_fit = 0.8

    def start_afresh(self) -> None:
        self._usual_fit = 0.5

    def match(
        self,
        local_map: LocalMap,
        surfels: np.ndarray,
        last: Transform,
        prediction: Prediction,
        steady: Transform,
        misses: int,
    ) -> Match | None:
        """None when no place is good enough. `misses` is how many scans in a row have failed before."""
        expected, surfaces = MotionPrior(last, prediction, steady, misses), local_map.surfaces
        guess, coasting, sigmas = expected.guess, expected.coasting, expected.sigmas
        best = surfaces.align(surfels, guess, guess, sigmas)
        if math.hypot(coasting[0] - best.x, coasting[1] - best.y) > 0.08:
            other = surfaces.align(surfels, coasting, guess, sigmas)
            best = max(best, other, key=expected.merit) if other.constrained else best
        self.doubt = IDENTITY
        if misses or best.fit < SUSPICIOUS * self._usual_fit or max(expected.surprise(best)) > SURPRISING:
            self._counts["wide_searches"] += 1
            blind = prediction.source is not Source.WHEELS and not prediction.gyro
            shift = min(0.6 + math.hypot(*prediction.step[:2]) + 0.2 * misses, 2.0)
            # Never half a turn, by which a corridor fits itself.
            turn = min((1.0 if blind else 0.5) + 0.5 * abs(prediction.step[2]) + 0.3 * misses, WIDEST_TURN)
            rivals = [best, surfaces.align(surfels, guess, guess, sigmas, FINE)]
            rivals += [
                surfaces.align(surfels, at, guess, sigmas) for at in surfaces.search(surfels, guess, shift, turn, 3)
            ]
            best, *rivals = sorted(rivals, key=expected.merit, reverse=True)
            close = [
                rival for rival in rivals if rival.constrained and expected.merit(rival) > expected.merit(best) - 0.15
            ]
            rival = max([best, *close], key=lambda rival: math.hypot(rival.x - best.x, rival.y - best.y))
            nearer = min(guess, coasting, key=lambda pose: math.dist(pose[:2], best[:2]))
            other_x, other_y = max(rival[:2], nearer[:2], key=lambda place: math.dist(place, best[:2]))
            turned = min(abs(wrap(best.theta - nearer[2])), 0.1) * (best.fit < SUSPICIOUS * self._usual_fit)
            self.doubt = 0.4 * (other_x - best.x), 0.4 * (other_y - best.y), 0.3 * turned
        # After a small step the lidar sees much the same as before, so the fit has no reason to fall.
        x, y, turned = prediction.step
        surprise, self.poor = max(expected.surprise(best)), best.fit < SUSPICIOUS * self._usual_fit
        should_hold = surprise > 2 * SURPRISING or math.hypot(x, y) + abs(turned) < SMALL_STEP
        if best.fit < MIN_FIT or (should_hold and best.fit < 0.6 * self._usual_fit):
            return None
        # A wide enough search always finds something.
        far_fetched = misses and self.poor and surprise * (1 + misses) > 2 * SURPRISING
        if far_fetched and local_map.sightlines.contradicts(surfels, best.pose) > CONTRADICTED:
            return None
        self._usual_fit += 0.3 * (best.fit - self._usual_fit)
        return best
