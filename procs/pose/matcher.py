"""Finds a scan's place in the local map, trying harder the worse the guess turns out."""

import math
from collections import Counter

import numpy as np

from procs.kernels.surface_map import Match, SurfaceMap
from procs.pose.prediction import Prediction, Source
from protocol.geometry import Transform, compose, wrap

MIN_SURFELS = 8
MIN_FIT = 0.25
SUSPICIOUS = 0.8  # a fit below this share of the usual one starts a search


def sigmas_of(prediction: Prediction) -> tuple[float, float, float]:
    """How far off the predicted position, heading and skew may well be."""
    x, y, turn = prediction.step
    distance = math.hypot(x, y)
    if prediction.source is Source.WHEELS:
        position, heading = 0.01 + 0.1 * distance + 0.05 * abs(turn), 0.01 + 0.1 * abs(turn) + 0.1 * distance
    else:
        position, heading = 0.03 + 0.3 * distance, 0.05 + 0.3 * abs(turn)
    if prediction.gyro:
        heading = 0.005 + 0.05 * abs(turn)
    return position, heading, 0.3 * heading


class Matcher:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._usual_fit = 0.8

    def match(
        self,
        surfaces: SurfaceMap,
        surfels: np.ndarray,
        last: Transform,
        prediction: Prediction,
        steady: Transform,
        misses: int,
    ) -> Match | None:
        """None when no place is good enough. `misses` is how many scans in a row have failed before."""
        guess, sigmas = compose(last, prediction.step), sigmas_of(prediction)
        best = surfaces.align(surfels, guess, guess, sigmas)

        def merit(match: Match) -> float:
            return match.fit - _surprise(match, guess, sigmas)

        coasting = compose(last, steady)
        if math.hypot(coasting[0] - best.x, coasting[1] - best.y) > 0.08:
            other = surfaces.align(surfels, coasting, guess, sigmas)
            if other.constrained:
                best = max(best, other, key=merit)
        if misses or best.fit < SUSPICIOUS * self._usual_fit or _surprise(best, guess, sigmas) > 0.05:
            self._counts["wide_searches"] += 1
            blind = prediction.source is not Source.WHEELS
            shift = min(0.6 + math.hypot(*prediction.step[:2]) + 0.2 * misses, 2.0)
            turn = (1.0 if blind and not prediction.gyro else 0.5) + 0.5 * abs(prediction.step[2]) + 0.3 * misses
            starts = surfaces.search(surfels, guess, shift, turn, 3)
            best = max([best, *(surfaces.align(surfels, start, guess, sigmas) for start in starts)], key=merit)
        if best.fit < MIN_FIT or (_surprise(best, guess, sigmas) > 0.1 and best.fit < 0.6 * self._usual_fit):
            return None
        self._usual_fit += 0.3 * (best.fit - self._usual_fit)
        return best


def _surprise(match: Match, guess: Transform, sigmas: tuple[float, float, float]) -> float:
    """What straying from the prediction costs, in units of fit. It grows slowly, since predictions can be wrong."""
    shift, turn = math.hypot(match.x - guess[0], match.y - guess[1]), wrap(match.theta - guess[2])
    return 0.015 * math.log1p((shift / sigmas[0]) ** 2 + (turn / sigmas[1]) ** 2)
