"""Finds the odom frame's place in a map with no hint, follows it, and notices when it is wrong."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bridges.formats.maps import OccupancyMap
from procs.nodes.mapper.localise.likelihood_field import Fit, LikelihoodField
from procs.nodes.mapper.localise.scan_accumulator import ScanAccumulator, beams_of, has_moved
from procs.nodes.mapper.localise.search import PoseHint, beats, explains, is_pinned, same_place, search, search_cost
from protocol.geometry import IDENTITY, Transform, between, compose, invert, wrap
from protocol.messages import LidarScan

SEARCHING = "looking for its place in the map"
AMBIGUOUS = "more than one place in the map looks like this; a hint would settle it"
NO_MATCH = "no place in the saved map looks like this; is it the right map?"
BAD_HINT = "nothing near the hint looks like what the lidar sees"
CARRIED = "what the lidar sees no longer fits the map, as if the robot had been carried"

_FEWEST_BEAMS = 20
# Searching. Intervals are counted in scans, and grow with the map so that it takes a fixed share of the processor.
_SEARCH_EVERY, _IDLE_FACTOR, _LOOKUPS_A_SCAN = 5, 6, 60_000_000
_MOST_DOUBLINGS = 5  # of the interval, for each search that only confirmed a doubtful pose
_SAME_HEADING, _SAME_SCORE = 0.3, 0.02  # radians, and `Fit.score`: poses that a hint may choose between
# Tracking. The scan is matched with the map after this many scans, metres or radians.
_CHECK_EVERY, _CHECK_STEP, _CHECK_TURN = 3, 0.15, 0.2
_TRACKING_SLACK, _TRACKING_STIFFNESS = 0.15, 8.0  # metres, and points
_MOST_UNSEEN = 0.8  # with more of the beams off the map, a scan says nothing
_DOUBTFUL, _STILL_POSSIBLE, _CONTRADICTED, _SUDDEN_DROP = 0.6, 0.35, 0.25, 0.4  # in `Fit.agreement`
_AGREEMENT_GAIN = 0.2
_PATIENCE = 3  # bad checks in a row, after which the robot is lost


class Localiser:
    """Call `observe` for every scan, then `work` while `busy`. `map_from_odom` is None unless it is sure."""

    def __init__(self, saved: OccupancyMap, counts: Counter[str] | None = None) -> None:
        self.map_from_odom: Transform | None = None
        self.detail = SEARCHING
        self.agreement = 0.0  # of recent scans with the map, up to 1
        self._counts = Counter[str]() if counts is None else counts
        self._field, self._views = LikelihoodField(saved), ScanAccumulator()
        self._interval = max(_SEARCH_EVERY, search_cost(self._field) // _LOOKUPS_A_SCAN)
        self._job: Iterator[None] | None = None
        self._odom = self._checked_at = IDENTITY
        self._hint: tuple[PoseHint, Transform | None] | None = None  # and the odom pose that it is about
        self._former: Transform | None = None  # the last `map_from_odom`, while it may still be right
        self._since_search, self._searched_places = math.inf, 0
        self._since_check = self._bad_checks = self._doubts = 0

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def doubting(self) -> bool:
        """The last scan did not fit, though that has not gone on for long enough to give up."""
        return self._bad_checks > 0

    @property
    def is_off_the_map(self) -> bool:
        """The last search found no place that looks like the robot's."""
        return self.detail == NO_MATCH

    def work(self) -> None:
        for _ in self._job or ():
            return
        self._job = None

    def observe(self, scan: LidarScan, odom_from_base: Transform) -> None:
        self._odom = odom_from_base
        self._since_search, self._since_check = self._since_search + 1, self._since_check + 1
        if not self._look_due() or len(beams := beams_of(scan)) < _FEWEST_BEAMS:
            return
        if self.map_from_odom is not None:
            self._track(beams, self.map_from_odom)
        self._views.add(beams, odom_from_base)
        if self._job is None and self._search_due():
            self._since_search, self._searched_places = 0, self._views.places
            self._job = self._search(self._views.joined(odom_from_base), odom_from_base)

    def hint(self, x: float, y: float, theta: float | None) -> None:
        """The robot is near there now. A hint that fits nothing is dropped."""
        self._give_up(SEARCHING)
        self._hint = PoseHint(x, y, theta), self._odom if self._views.scans else None

    def suggest(self, map_from_odom: Transform) -> None:
        """What was believed before a restart or a rest. It is kept unless the scans say otherwise."""
        self._former = map_from_odom

    def reset(self) -> None:
        """The odom frame has broken, so nothing that was seen in it counts."""
        self._give_up(CARRIED if self.map_from_odom else self.detail)
        self._views.clear()
        self._former = None
        self._hint = self._hint and (self._hint[0], None)

    def _give_up(self, why: str) -> None:
        self._former, self.map_from_odom, self.detail = self.map_from_odom or self._former, None, why
        self._job, self._since_search = None, math.inf

    def _look_due(self) -> bool:
        if self.map_from_odom is None or self._bad_checks or self._since_check >= _CHECK_EVERY:
            return True
        return has_moved(between(self._checked_at, self._odom), _CHECK_STEP, _CHECK_TURN)

    def _search_due(self) -> bool:
        wait = self._interval * (1 if self._views.places != self._searched_places else _IDLE_FACTOR)
        if self.map_from_odom is not None:
            if self.agreement >= _DOUBTFUL:
                return False
            wait <<= min(self._doubts, _MOST_DOUBLINGS)
        return self._views.ready and self._since_search >= wait

    def _fit_near(self, beams: np.ndarray, guess: Transform) -> Fit:
        return self._field.fit(beams, self._field.aligned(beams, guess, _TRACKING_SLACK, _TRACKING_STIFFNESS))

    def _track(self, beams: np.ndarray, map_from_odom: Transform) -> None:
        """Corrects the pose by one scan. After several that do not fit, the robot is lost."""
        self._since_check, self._checked_at = 0, self._odom
        fit = self._fit_near(beams, compose(map_from_odom, self._odom))
        if fit.unseen > _MOST_UNSEEN:
            return
        bad = fit.agreement < max(_CONTRADICTED, self.agreement - _SUDDEN_DROP)
        self._bad_checks = self._bad_checks + 1 if bad else 0
        if not bad:
            self.agreement += _AGREEMENT_GAIN * (fit.agreement - self.agreement)
            self._doubts *= self.agreement < _DOUBTFUL
            self.map_from_odom = compose(fit.pose, invert(self._odom))
        elif self._bad_checks >= _PATIENCE:
            self._counts["times_lost"] += 1
            self._give_up(CARRIED)
            self._views.clear()

    def _search(self, beams: np.ndarray, odom: Transform) -> Iterator[None]:
        # Search the whole map, or round the hint.
        self._counts["map_searches"] += 1
        hint, self._hint = self._hint and _carried_along(*self._hint, odom), None
        former = self.map_from_odom or self._former
        expected = [compose(former, odom)] if former is not None and hint is None else []
        fits = yield from search(self._field, beams, expected, hint)
        explained = bool(fits) and explains(fits[0], hinted=hint is not None)

        # Take a pose that explains the view and has no rival.
        if explained and (winner := self._winner(fits, beams, hint)):
            self._settle(winner, odom)
        elif hint is not None and not explained:
            self._counts["hints_refused"] += 1
            self.detail, self._since_search = BAD_HINT, math.inf

        # Otherwise the old belief may stand. If not, say why the search must go on.
        elif self._keep(expected, beams, odom, fits):
            return
        elif explained:
            self.detail, self._hint = AMBIGUOUS, hint and (hint, odom)
        else:
            self.detail = NO_MATCH
            self._views.forget_older_half()

    def _winner(self, fits: list[Fit], beams: np.ndarray, hint: PoseHint | None) -> Fit | None:
        """The best fit if it beats the rest and cannot slide. Along bare walls, the one nearest to the hint."""
        best = fits[0]
        rivals = [fit for fit in fits[1:] if not beats(best, fit)]
        if not rivals and is_pinned(self._field, beams, best):
            return best
        if hint is None or any(abs(wrap(fit.pose[2] - best.pose[2])) >= _SAME_HEADING for fit in rivals):
            return None
        level = [fit for fit in (best, *rivals) if fit.score > best.score - _SAME_SCORE]
        return min(level, key=lambda fit: math.dist(fit.pose[:2], hint[:2]))

    def _keep(self, expected: list[Transform], beams: np.ndarray, odom: Transform, fits: list[Fit]) -> bool:
        """The old belief stands if it is not contradicted and no other pose is clearly better."""
        self._doubts += 1
        for pose in expected:
            fit = self._fit_near(beams, pose)
            outdone = any(beats(other, fit) and explains(other) for other in fits)
            if fit.agreement >= _STILL_POSSIBLE and not outdone:
                self._settle(fit, odom)
                return True
        self._give_up(self.detail)
        self._since_search = 0
        return False

    def _settle(self, fit: Fit, odom: Transform) -> None:
        if self.map_from_odom is None:
            self._counts["times_found"] += 1
            self.agreement, self._bad_checks = fit.agreement, 0
        elif same_place(fit.pose, compose(self.map_from_odom, odom)):
            self._doubts += 1
            return
        self.map_from_odom, self.detail = compose(fit.pose, invert(odom)), ""


def _carried_along(hint: PoseHint, given_at: Transform | None, odom: Transform) -> PoseHint:
    """Where the hint points now. With no heading it stays put."""
    if given_at is None or hint.theta is None:
        return hint
    return PoseHint(*compose((hint.x, hint.y, hint.theta), between(given_at, odom)))
