"""Finds the sweep's direction, duration and start: the values that make scans at different turn rates agree best."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from procs.commissioning.log_survey.excerpt import Excerpt
from procs.nodes.pose.deskew import LONGEST_SWEEP_S, deskew, sweep_duration
from procs.nodes.pose.prediction import scaled
from procs.scan_matching.surfel_map import SurfelMap
from procs.scan_matching.surfels import surfels_of
from protocol.geometry import IDENTITY, Transform, compose, invert, wrap
from protocol.messages import LidarScan

FULL_CIRCLE = 0.95 * math.tau
SHARES = (0.125, 0.25, 0.5, 0.75)  # of the time between scans, for a log that kept only some turns
MOST_PAIRS, FEWEST_PAIRS = 16, 3
MOST_SCANS_APART, MOST_TURN_APART, MOST_METRES_APART = 25, 1.2, 1.0  # for a pair to overlap
LONGEST_STEP = 4  # periods; a longer one is a gap, and says nothing of the turn rate
LEAST_CONTRAST = 0.012  # radians a scan between a pair's turn rates
LEAST_GAIN, LEAST_SIGMAS = 0.008, 2.5  # by which a sweep's mean fit must beat a likelier one's
OUTLIER_SHARE = 0.1  # of the pairs at either extreme, whose motion may have been mismatched
POSE_SIGMAS = (0.1, 0.1, 1e-6)


class SweepTiming(NamedTuple):
    """As seen from above the robot. Without a `start` bearing, it begins at one end of the scan's list of beams."""

    seconds: float
    clockwise: bool = False
    start: float | None = None

    def offsets(self, angles: np.ndarray) -> np.ndarray:
        """Each beam's seconds from the last one."""
        turned = np.unwrap(angles.astype(np.float64)) * (-1 if self.clockwise else 1)
        if self.start is not None:
            turned = (turned - self.start * (-1 if self.clockwise else 1)) % math.tau
        return ((turned - turned.max()) * (self.seconds / (np.ptp(turned) or 1.0))).astype(np.float32)

    def describe(self) -> str:
        if not self.seconds:
            return "all beams at once"
        start = "" if self.start is None else f" from {round(math.degrees(self.start))}°"
        return f"{'clockwise' if self.clockwise else 'counter-clockwise'}{start} in {1000 * self.seconds:.0f} ms"


def stated_sweep(excerpt: Excerpt) -> SweepTiming:
    scan = _typical(excerpt)
    turned = np.unwrap(scan.angles)
    return SweepTiming(sweep_duration(scan), bool((turned[-1] - turned[0]) * (scan.offsets[-1] - scan.offsets[0]) < 0))


def natural_seconds(excerpt: Excerpt) -> float:
    """The sweep's duration if the lidar turns steadily and the log has every turn."""
    view = float(np.ptp(np.unwrap(_typical(excerpt).angles)))
    return min(max(excerpt.period, 0.0) * view / math.tau, LONGEST_SWEEP_S)


def find_sweep(
    excerpt: Excerpt, likely: SweepTiming, clockwise: bool | None, seconds: float | None, start: float | None
) -> SweepTiming:
    """`likely` stands unless the scans speak against it. Each of the three values that is given is kept."""
    pairs = _pairs(excerpt)
    if len(pairs) < FEWEST_PAIRS or excerpt.period <= 0:
        return likely
    scorer, whole = _Scorer(excerpt, pairs), seconds or natural_seconds(excerpt)
    directions = (True, False) if clockwise is None else (clockwise,)

    # Each round offers less usual sweeps, which must clearly beat the best so far.
    best = scorer.best_of(likely, [SweepTiming(whole, each, start) for each in directions])
    if start is None and np.ptp(np.unwrap(angles := _typical(excerpt).angles)) > FULL_CIRCLE:
        starts = [wrap(float(angles[0]) + quarter * math.pi / 2) for quarter in (1, 2, 3)]
        best = scorer.best_of(best, [SweepTiming(whole, each, at) for each in directions for at in starts])
    if seconds is None:
        shorter = [SweepTiming(share * whole, each, best.start) for each in directions for share in SHARES]
        best = scorer.best_of(best, shorter if clockwise is not None else [SweepTiming(0.0), *shorter])
    return best


def _typical(excerpt: Excerpt) -> LidarScan:
    return sorted(excerpt.scans, key=lambda scan: len(scan.angles))[len(excerpt.scans) // 2]


def _pairs(excerpt: Excerpt) -> list[tuple[int, int]]:
    """Overlapping scans, each taken at a steady turn rate, whose rates differ the most."""
    after_gap = np.diff(excerpt.times, prepend=0.0) > LONGEST_STEP * excerpt.period
    turns = np.where(after_gap, np.nan, excerpt.steps[:, 2])
    rates, unsteadiness = (turns[:-1] + turns[1:]) / 2, np.abs(np.diff(turns))
    headings, gaps = np.cumsum(np.nan_to_num(turns[:-1])), np.cumsum(np.isnan(turns[:-1]))
    travel = np.cumsum(np.nan_to_num(np.hypot(*excerpt.steps[:-1, :2].T)))
    candidates = []
    for apart in range(1, min(MOST_SCANS_APART, len(rates))):
        early, late = slice(None, -apart), slice(apart, None)
        turn = np.abs(headings[late] - headings[early])
        overlap = (turn < MOST_TURN_APART) & (travel[late] - travel[early] < MOST_METRES_APART)
        contrast = np.abs(rates[late] - rates[early]) - unsteadiness[late] - unsteadiness[early]
        usable = np.flatnonzero(overlap & (gaps[late] == gaps[early]) & (contrast > LEAST_CONTRAST))
        candidates += [(contrast.item(first), first, first + apart) for first in usable.tolist()]
    pairs: dict[int, tuple[int, int]] = {}  # one for each turning scan
    for _, first, last in sorted(candidates, reverse=True):
        pairs.setdefault(first if abs(rates[first]) > abs(rates[last]) else last, (first, last))
        if len(pairs) == MOST_PAIRS:
            break
    return list(pairs.values())


class _Scorer:
    def __init__(self, excerpt: Excerpt, pairs: list[tuple[int, int]]) -> None:
        self._excerpt, self._period, self._map = excerpt, excerpt.period, SurfelMap()
        self._pairs = [(first, last, excerpt.motion(first, last)) for first, last in pairs]
        self._fits: dict[SweepTiming, np.ndarray] = {}

    def best_of(self, likely: SweepTiming, others: list[SweepTiming]) -> SweepTiming:
        rival = max(others, key=lambda sweep: self._fits_of(sweep).mean())
        gains = self._fits_of(rival) - self._fits_of(likely)
        gains = np.clip(gains, *np.quantile(gains, (OUTLIER_SHARE, 1 - OUTLIER_SHARE)))
        return rival if gains.mean() > max(LEAST_GAIN, LEAST_SIGMAS * gains.std() / math.sqrt(len(gains))) else likely

    def _fits_of(self, sweep: SweepTiming) -> np.ndarray:
        if sweep not in self._fits:
            self._fits[sweep] = np.array([self._fit(sweep, *pair) for pair in self._pairs])
        return self._fits[sweep]

    def _fit(self, sweep: SweepTiming, first: int, last: int, motion: Transform) -> float:
        (earlier, earlier_end), (later, later_end) = self._deskewed(sweep, first), self._deskewed(sweep, last)
        self._map.clear()
        self._map.add(earlier, earlier_end)
        return self._map.align(later, compose(motion, later_end), sigmas=POSE_SIGMAS).fit

    def _deskewed(self, sweep: SweepTiming, index: int) -> tuple[np.ndarray, Transform]:
        """A scan's surfels at its last beam, and the pose there as seen from the middle of the sweep."""
        scan = self._excerpt.scans[index]
        if not sweep.seconds:
            return surfels_of(scan), IDENTITY
        x, y, turn = self._excerpt.steps[index : index + 2].mean(axis=0).tolist()
        half = scaled((x, y, turn), 0.5 * sweep.seconds / self._period)
        scan = replace(scan, offsets=sweep.offsets(scan.angles))
        return surfels_of(deskew(scan, sweep.seconds, invert(compose(half, half)), invert(half))), half
