"""Scan-to-map matching: ICP from the prediction, and a correlative search when that fits badly."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from procs.nodes.pose.local_map import LocalMap
from procs.nodes.pose.motion_model import MotionPrior, sigmas_of
from procs.nodes.pose.prediction import Prediction, Source
from procs.scan_matching.icp import LEVER
from procs.scan_matching.surfel_hash import COARSE, FINE
from procs.scan_matching.surfel_map import Match, SurfelMap
from protocol.geometry import IDENTITY, Transform, wrap

__all__ = ["Alignment", "Matcher", "MotionPrior", "sigmas_of"]

# A fit is the share of a scan's surfels that lie on the map. The usual fit is a running mean of the accepted ones.
MIN_FIT = 0.25
FIRST_USUAL_FIT, FRESH_USUAL_FIT = 0.8, 0.5  # at the start, and in a local map begun after losing track
USUAL_FIT_GAIN = 0.3
POOR_FIT = 0.8  # of the usual fit: starts a search
COLLAPSED_FIT = 0.6  # of the usual fit: refused, unless the robot has moved far enough to see new things
SMALL_STEP = 0.2  # metres plus radians, after which the view is much the same
SURPRISING, FAR_FETCHED = 3.5, 7.0  # sigmas from the prior
CONTRADICTED = 0.05  # the share of a scan that may lie where earlier ones saw free space
# A low fit is still accepted near the prior, if a change of view explains it.
SEEN_AGAIN, FEWEST_SEEN_AGAIN = 0.6, 12  # the view has opened: this share and number of the last scan's surfels fit
SIZE_MEMORY = 0.95  # a scan; one that is cut short does not count as the last view
EXPLAINED = 0.8  # the view is blocked: what fits and what lies in free space make this much of the usual fit
# The coarse level is skipped while matches stay this near the prediction, fit about as usual and are firmly held.
FINE_REACH, STEADY_FIT, FIRM_SUPPORT = 0.12, 0.93, 4.0  # metres at a typical range; of the usual fit; surfels
SECOND_START = 0.08  # metres; if constant velocity leads further than this from the match, ICP starts there too

# The search window grows with the predicted step, and with each scan in a row that failed to match.
SEARCH_SHIFT, SEARCH_SHIFT_PER_MISS, WIDEST_SHIFT = 0.6, 0.2, 2.0  # metres
SEARCH_TURN, UNMEASURED_SEARCH_TURN, SEARCH_TURN_PER_MISS = 0.5, 1.0, 0.3  # radians
SEARCH_TURN_PER_RADIAN = 0.5
WIDEST_TURN = 1.9  # never half a turn, by which a corridor fits itself
SEARCH_PEAKS = 3

# After a search, the match's standard deviation is a share of its distance from the other likely poses.
CLOSE_MERIT = 0.15
SHIFT_DOUBT, TURN_DOUBT, MOST_DOUBTED_TURN = 0.4, 0.3, 0.1


class Alignment(NamedTuple):
    """An accepted match, and how it compares with those before it."""

    match: Match
    relative_fit: float  # as a share of the usual fit
    doubt: Transform = IDENTITY  # how far it may be off, because the evidence disagreed
    opened: bool = False  # the scan shows far more than the last one did

    @property
    def poor(self) -> bool:
        return self.relative_fit < POOR_FIT


class Matcher:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._usual_fit = FIRST_USUAL_FIT
        self._on_track = False  # the last match bore out its prediction
        self._last_size = 0.0  # surfels in the fullest of the last few scans

    def start_afresh(self) -> None:
        self._usual_fit, self._last_size = FRESH_USUAL_FIT, 0.0

    def learn(self, size: int, alignment: Alignment | None) -> None:
        """Notes an accepted scan of so many surfels. The first of a local map has no alignment."""
        self._last_size = max(size, SIZE_MEMORY * self._last_size)
        if alignment and not alignment.opened:
            self._usual_fit += USUAL_FIT_GAIN * (alignment.match.fit - self._usual_fit)

    def match(
        self,
        local_map: LocalMap,
        surfels: np.ndarray,
        last: Transform,
        prediction: Prediction,
        steady: Transform,
        misses: int,
    ) -> Alignment | None:
        """The scan's pose in the local map, or None. `misses` is how many scans in a row have failed before."""
        prior = MotionPrior(last, prediction, steady, misses)

        # Point-to-line ICP from the prediction.
        best = self._align_near(local_map.surfaces, surfels, prior)
        if not (misses or self._is_poor(best) or best.fit < MIN_FIT or max(prior.surprise(best)) > SURPRISING):
            return Alignment(best, best.fit / self._usual_fit)

        # That is unconvincing, so search a window round the prediction.
        self._counts["wide_searches"] += 1
        found = _search(local_map.surfaces, surfels, prior, *_search_window(prediction, misses))
        best, *rivals = sorted([best, *found], key=prior.merit, reverse=True)
        alignment = Alignment(best, best.fit / self._usual_fit, self._doubt_of(best, rivals, prior))
        surprise = max(prior.surprise(best))
        near_prior = surprise * (1 + misses) <= SURPRISING

        # Refuse a bad fit, unless a change of view explains it.
        if near_prior and self._has_opened(best, len(surfels)):
            return alignment._replace(opened=True)
        if self._has_collapsed(best, prediction.step, surprise):
            return alignment if near_prior and self._is_blocked(local_map, surfels, best) else None

        # A wide enough search always finds something, so a far one must respect free space too.
        far_fetched = misses and alignment.poor and surprise * (1 + misses) > FAR_FETCHED
        if far_fetched and local_map.free_space.contradicts(surfels, best.pose) > CONTRADICTED:
            return None
        return alignment

    def _align_near(self, surfaces: SurfelMap, surfels: np.ndarray, prior: MotionPrior) -> Match:
        """The fine level alone where the prediction proves good, and otherwise coarse to fine from both guesses."""
        best = surfaces.align(surfels, prior.guess, prior.guess, prior.sigmas, FINE if self._on_track else COARSE)
        was_on_track, self._on_track = self._on_track, self._bears_out(best, prior.guess)
        if was_on_track and not self._on_track:
            best = surfaces.align(surfels, prior.guess, prior.guess, prior.sigmas)
        if math.hypot(prior.coasting[0] - best.x, prior.coasting[1] - best.y) <= SECOND_START:
            return best
        other = surfaces.align(surfels, prior.coasting, prior.guess, prior.sigmas)
        return max(best, other, key=prior.merit) if other.constrained else best

    def _bears_out(self, match: Match, guess: Transform) -> bool:
        moved = math.hypot(match.x - guess[0], match.y - guess[1]) + LEVER * abs(wrap(match.theta - guess[2]))
        return moved < FINE_REACH and match.fit > STEADY_FIT * self._usual_fit and match.support > FIRM_SUPPORT

    def _has_opened(self, match: Match, size: int) -> bool:
        """Whether the fit is low only because the last scan showed little, as part of a turn or between hands."""
        seen_again = match.fit * size >= max(SEEN_AGAIN * self._last_size, FEWEST_SEEN_AGAIN)
        return seen_again and self._last_size < COLLAPSED_FIT * size

    def _is_blocked(self, local_map: LocalMap, surfels: np.ndarray, match: Match) -> bool:
        """Whether the fit is low only because something has come between the lidar and the walls."""
        if match.fit < MIN_FIT or not match.constrained:
            return False
        return match.fit + local_map.free_space.contradicts(surfels, match.pose) > EXPLAINED * self._usual_fit

    def _is_poor(self, match: Match) -> bool:
        return match.fit < POOR_FIT * self._usual_fit

    def _has_collapsed(self, match: Match, step: Transform, surprise: float) -> bool:
        """Whether the fit is too low, or has fallen sharply with no new view to explain it."""
        should_hold = surprise > FAR_FETCHED or math.hypot(step[0], step[1]) + abs(step[2]) < SMALL_STEP
        return match.fit < MIN_FIT or (should_hold and match.fit < COLLAPSED_FIT * self._usual_fit)

    def _doubt_of(self, best: Match, rivals: list[Match], prior: MotionPrior) -> Transform:
        """The match's error, as a vector towards the furthest of its close rivals and the prior."""
        close = [each for each in rivals if each.constrained and prior.merit(each) > prior.merit(best) - CLOSE_MERIT]
        expected = min(prior.guess, prior.coasting, key=lambda pose: math.dist(pose[:2], best[:2]))
        x, y = max(*(each[:2] for each in (best, *close)), expected[:2], key=lambda place: math.dist(place, best[:2]))
        turn = min(abs(wrap(best.theta - expected[2])), MOST_DOUBTED_TURN) if self._is_poor(best) else 0.0
        return SHIFT_DOUBT * (x - best.x), SHIFT_DOUBT * (y - best.y), TURN_DOUBT * turn


def _search_window(prediction: Prediction, misses: int) -> tuple[float, float]:
    """How far to search each way, in metres and radians."""
    x, y, turned = prediction.step
    turn = SEARCH_TURN if prediction.source is Source.WHEELS or prediction.gyro else UNMEASURED_SEARCH_TURN
    return (
        min(SEARCH_SHIFT + math.hypot(x, y) + SEARCH_SHIFT_PER_MISS * misses, WIDEST_SHIFT),
        min(turn + SEARCH_TURN_PER_RADIAN * abs(turned) + SEARCH_TURN_PER_MISS * misses, WIDEST_TURN),
    )


def _search(surfaces: SurfelMap, surfels: np.ndarray, prior: MotionPrior, shift: float, turn: float) -> list[Match]:
    """ICP from the prediction without the coarse level, which clutter can mislead, and from each correlation peak."""
    peaks = surfaces.search(surfels, prior.guess, shift, turn, SEARCH_PEAKS)
    fine = surfaces.align(surfels, prior.guess, prior.guess, prior.sigmas, FINE)
    return [fine, *(surfaces.align(surfels, peak, prior.guess, prior.sigmas) for peak in peaks)]
