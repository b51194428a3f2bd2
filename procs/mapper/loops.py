"""Recognises places: matches a scan with old keyframes, searching as widely as the graph says it may have drifted."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from procs.kernels.fusion import COARSE
from procs.kernels.surface_map import Match, SurfaceMap
from procs.mapper.atlas import Atlas, focus_of
from procs.mapper.covariance import Symmetric, added, covariance_of, diagonal, squared_sigmas, turned
from protocol.geometry import Transform, between, compose, invert, wrap

RECENT = 12  # ties; the `pose` node has already matched with these
NEARBY = 2.5  # keyframes this close are worth matching with
DRIFT_MARGIN = 2.5  # real drift is partly systematic, so it is taken as this many times what the edges claim
GATE = 14.0  # squared sigmas
NARROW_SHIFT, NARROW_TURN = 0.7, 0.12  # within these, aligning needs no search
MAX_SHIFT, MAX_TURN = 20.0, 0.7
MIN_FIT, MIN_WIDE_FIT, MIN_WIDE_SUPPORT = 0.45, 0.45, 4.0
SLIP_FIT, MAX_SLIP = 0.65, 0.8
RIVAL = 0.85  # a second place that fits this nearly as well makes a match ambiguous
TRAIL = 8  # scans that are searched with together


class Closure(NamedTuple):
    keyframe: int
    step: Transform
    covariance: Symmetric
    wide: bool


class Candidate(NamedTuple):
    keyframe: int
    drift: Symmetric  # of the robot's pose relative to it, in the map's axes

    @property
    def shift(self) -> float:
        return 3 * math.sqrt(max(self.drift[0], self.drift[3]) + abs(self.drift[1]))

    @property
    def turn(self) -> float:
        return 3 * math.sqrt(self.drift[5])

    @property
    def narrow(self) -> bool:
        return self.shift < NARROW_SHIFT and self.turn < NARROW_TURN


class LoopFinder:
    def __init__(self, atlas: Atlas, counts: Counter[str]) -> None:
        self._atlas, self._counts = atlas, counts
        self._old, self._own = SurfaceMap(), SurfaceMap()
        self._trail: deque[tuple[np.ndarray, Transform]] = deque(maxlen=TRAIL)
        self._unconfirmed: deque[tuple[int, Transform]] = deque(maxlen=4)  # when, and the odom frame it implied
        self._next_search = 0

    def forget_trail(self) -> None:
        self._trail.clear()
        self._unconfirmed.clear()

    def find(
        self, surfels: np.ndarray, odom: Transform, anchor: int, pose: Transform, loose: Symmetric
    ) -> list[Closure]:
        """`pose` is the scan's in the map, as its tie to `anchor` has it, with covariance `loose` in the map's axes."""
        self._trail.append((surfels, odom))
        searching = self._atlas.ties >= self._next_search
        closures = []
        for candidate in self._candidates(surfels, anchor, pose, loose, searching):
            if candidate.narrow:
                closure = self._align(candidate, surfels, odom, pose)
            else:
                closure = self._search(candidate, surfels, odom, pose)
            if closure:
                closures.append(closure)
        return closures

    def _candidates(
        self, surfels: np.ndarray, anchor: int, pose: Transform, loose: Symmetric, searching: bool
    ) -> list[Candidate]:
        """The likest old keyframe that needs no search, and the likest of those that the graph joins least surely."""
        atlas = self._atlas
        near = atlas.near(pose, NEARBY + (MAX_SHIFT if searching else 0.0))
        near = near[near < self._first_recent()]
        if not near.size:
            return []
        drifts = DRIFT_MARGIN**2 * (
            atlas.graph.uncertainties(anchor, pose, near) + (loose[0], loose[1], loose[3], loose[5])
        )
        shifts = 3 * np.sqrt(np.maximum(drifts[:, 0], drifts[:, 2]) + np.abs(drifts[:, 1]))
        unlike = atlas.unlikeness(near, pose, focus_of(surfels))
        within = unlike < 2 * NEARBY + 1.4 * np.minimum(shifts, MAX_SHIFT)
        narrow = (shifts < NARROW_SHIFT) & (drifts[:, 3] < (NARROW_TURN / 3) ** 2)
        chosen = []
        if (within & narrow).any():
            chosen.append(int(np.where(within & narrow, unlike, np.inf).argmin()))
            within &= shifts > 2 * shifts[chosen[0]] + 0.05
        if not searching:
            within &= narrow
        if within.any():
            chosen.append(int(np.where(within, unlike, np.inf).argmin()))
        return [
            Candidate(int(near[i]), (xx, xy, 0.0, yy, 0.0, tt))
            for i in chosen
            for xx, xy, yy, tt in [drifts[i].tolist()]
        ]

    def _first_recent(self) -> int:
        first, born = len(self._atlas), self._atlas.born
        while first and born[first - 1] > self._atlas.ties - RECENT:
            first -= 1
        return first

    def _gather(self, centre: int, others: range) -> None:
        """Fills the old map, in the centre keyframe's frame."""
        atlas, origin, end = self._atlas, self._atlas.graph.pose(centre), self._first_recent()
        self._old.clear()
        for keyframe in others:
            if 0 <= keyframe < end:
                self._old.add(atlas.surfels[keyframe], between(origin, atlas.graph.pose(keyframe)))

    def _align(self, candidate: Candidate, surfels: np.ndarray, odom: Transform, pose: Transform) -> Closure | None:
        keyframe, origin = candidate.keyframe, self._atlas.graph.pose(candidate.keyframe)
        self._gather(keyframe, range(keyframe - 3, keyframe + 4))
        guess = between(origin, pose)
        match = self._old.align(surfels, guess, sigmas=(0.02 + candidate.shift / 3, 0.01 + candidate.turn / 3, 1e-6))
        if match.fit < MIN_FIT:
            return None
        if _plausible(match, guess, turned(candidate.drift, -origin[2])):
            return Closure(keyframe, match.pose, covariance_of(match), False)
        # The `pose` node may have slipped unawares. Only a very good match, repeated, is believed over the graph.
        slipped = (
            match.fit > SLIP_FIT and match.support > MIN_WIDE_SUPPORT and math.dist(match[:2], guess[:2]) < MAX_SLIP
        )
        if slipped and self._confirmed(compose(origin, match.pose), odom):
            self._counts["slips_mended"] += 1
            return Closure(keyframe, match.pose, covariance_of(match), True)
        return None

    def _search(self, candidate: Candidate, surfels: np.ndarray, odom: Transform, pose: Transform) -> Closure | None:
        atlas, origin = self._atlas, self._atlas.graph.pose(candidate.keyframe)
        shift, turn = min(candidate.shift, MAX_SHIFT), min(candidate.turn, MAX_TURN)
        self._next_search = atlas.ties + 2 + int(shift / 3)
        self._counts["loop_searches"] += 1
        side = 2 * (6 + math.ceil(1.5 * shift))
        self._gather(candidate.keyframe, range(candidate.keyframe - side, candidate.keyframe + side + 1, 2))
        self._own.clear()
        for seen, at in self._trail:
            self._own.add(seen, between(odom, at))
        trail, guess, drift = self._own.surfels(), between(origin, pose), turned(candidate.drift, -origin[2])
        starts = self._old.search(self._own.surfels(COARSE), guess, shift, turn, 4)
        matches = sorted((self._old.align(trail, start) for start in starts), key=lambda match: -match.fit)
        matches = [match for match in matches if _plausible(match, guess, drift)]
        if not matches or matches[0].fit < MIN_WIDE_FIT or matches[0].support < MIN_WIDE_SUPPORT:
            return None
        best = matches[0]
        if any(other.fit > RIVAL * best.fit and math.dist(other[:2], best[:2]) > 0.3 for other in matches):
            self._counts["ambiguous_loops"] += 1
            return None
        if not self._confirmed(compose(origin, best.pose), odom):
            return None
        # The edge goes to the closest of the keyframes, whose own error then matters least.
        found = compose(origin, best.pose)
        others = np.arange(max(0, candidate.keyframe - side), min(self._first_recent(), candidate.keyframe + side + 1))
        keyframe = int(others[atlas.unlikeness(others, found, focus_of(surfels)).argmin()])
        covariance = turned(
            added(covariance_of(best), diagonal(0.02**2, 0.004**2)), origin[2] - atlas.graph.pose(keyframe)[2]
        )
        return Closure(keyframe, between(atlas.graph.pose(keyframe), found), covariance, True)

    def _confirmed(self, found: Transform, odom: Transform) -> bool:
        """A place counts once two searches, some way apart, agree on it."""
        now = self._atlas.ties
        for then, map_from_odom in self._unconfirmed:
            x, y, theta = between(found, compose(map_from_odom, odom))
            if now - then < 30 and math.hypot(x, y) < 0.25 and abs(theta) < 0.05:
                self._unconfirmed.clear()
                return True
        self._unconfirmed.append((now, compose(found, invert(odom))))
        self._next_search = now + 2
        return False


def _plausible(match: Match, guess: Transform, drift: Symmetric) -> bool:
    error = match.x - guess[0], match.y - guess[1], wrap(match.theta - guess[2])
    return squared_sigmas(error, added(added(drift, covariance_of(match)), diagonal(0.04**2, 0.01**2))) < GATE
