"""Recognises places: aligns a scan with old keyframes where the graph is sure, and has it searched for where not."""

from collections import Counter
from collections.abc import Generator

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.loop_closure.gating import MARGIN, Candidate, shifts_of, widened
from procs.nodes.mapper.loop_closure.submap import LoopConstraint, QueryScan, Submap
from procs.nodes.mapper.loop_closure.wide import WINDOW, WideLoopSearch
from procs.nodes.mapper.pose_graph.covariance import Symmetric, added, covariance_of, diagonal
from procs.scan_matching.surfels import MIN_SURFELS
from protocol.geometry import between

NEARBY = 2.5  # keyframes this close are worth matching with
NARROW_SHIFT, NARROW_TURN = 0.7, 0.12  # within these, aligning needs no search
CORRIDOR_SHIFT = 3.0  # nor within this in one direction only, since bare walls still fix the others
MAX_SHIFT = 60.0
MAX_WINDOWS = 24
MIN_FIT, MAX_CONTRADICTED = 0.45, 0.15
SLIP = diagonal(1.0**2, 0.07**2)  # how far the `pose` node may have slipped unawares
FAILURES = 2  # in a row, before a slip is suspected


class LocalLoopSearch:
    def __init__(self, atlas: KeyframeMap, counts: Counter[str]) -> None:
        self._atlas, self._old = atlas, Submap()
        self.searcher = WideLoopSearch(atlas, counts)
        self._failures = 0

    def find(self, glimpse: QueryScan, anchor: int, loose: Symmetric) -> Generator[None, None, list[LoopConstraint]]:
        """The glimpse is tied to `anchor`, with covariance `loose` in the map's axes."""
        if len(glimpse.surfels) < MIN_SURFELS:
            return []
        if closure := self.searcher.follow(glimpse):
            self._failures = 0
            return [closure]
        searching = self.searcher.due
        near, drifts = self._neighbours(glimpse, anchor, loose, searching)
        if not near.size:
            return []
        (shifts, across), unlike = shifts_of(drifts), self._atlas.unlikeness(near, glimpse.pose, glimpse.focus)
        within = unlike < 2 * NEARBY + 1.4 * np.minimum(shifts, MAX_SHIFT)
        straight = drifts[:, 3] < (NARROW_TURN / 3) ** 2
        narrow = (shifts < CORRIDOR_SHIFT) & (across < NARROW_SHIFT) & straight
        closures, windows = [], []
        # First the likest keyframe, then the likest of those that the graph joins much less surely.
        for _ in range(2):
            if not (open_ := within & narrow).any():
                break
            best = int(np.where(open_, unlike, np.inf).argmin())
            candidate = Candidate.of(near[best], drifts[best])
            closures += self._align(candidate, glimpse)
            narrow &= shifts > 2 * shifts[best] + 0.05
            within &= shifts > min(2 * shifts[best] + 0.05, NARROW_SHIFT)
            if self._failures >= FAILURES:
                windows = [Candidate(candidate.keyframe, added(candidate.drift, SLIP))]
        if searching:
            far = np.flatnonzero(within & ((shifts > NARROW_SHIFT) | ~straight))
            far = far[np.argsort(unlike[far] / (2 * NEARBY + shifts[far]))]
            yield from self.searcher.search(glimpse, windows or self._spread(near[far], drifts[far], shifts[far]))
        return closures

    def _neighbours(
        self, glimpse: QueryScan, anchor: int, loose: Symmetric, searching: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The old keyframes that the robot may be near, and its drift from each."""
        atlas = self._atlas
        near = atlas.near(glimpse.pose, NEARBY + (MAX_SHIFT if searching else 0.0))
        near = near[: near.searchsorted(atlas.first_recent)]
        limit = np.inf if searching else 1.2 * (CORRIDOR_SHIFT / 3 / MARGIN) ** 2
        claimed = atlas.graph.uncertainties(anchor, glimpse.pose, near, limit)
        return near, widened(claimed + (loose[0], loose[1], loose[3], loose[5]))

    def _spread(self, keyframes: np.ndarray, drifts: np.ndarray, shifts: np.ndarray) -> list[Candidate]:
        """Enough of these keyframes, first ones first, for windows round them to cover the rest."""
        places = self._atlas.graph.poses[keyframes, :2]
        uncovered, windows = np.ones(len(keyframes), bool), list[Candidate]()
        while uncovered.any() and len(windows) < MAX_WINDOWS:
            first = int(uncovered.argmax())
            windows.append(Candidate.of(keyframes[first], drifts[first]))
            uncovered &= (np.hypot(*(places - places[first]).T) > 1.1 * WINDOW) & (shifts > WINDOW)
        return windows

    def _align(self, candidate: Candidate, glimpse: QueryScan) -> list[LoopConstraint]:
        origin, old = self._atlas.graph.pose(candidate.keyframe), self._old
        old.recall(self._atlas, candidate.keyframe, 3)
        sigmas = 0.02 + candidate.shift / 3, 0.01 + candidate.turn / 3, 1e-6
        match = old.surfaces.align(glimpse.surfels, between(origin, glimpse.pose), sigmas=sigmas)
        if old.sightlines.contradicts(glimpse.surfels, match.pose) > MAX_CONTRADICTED or (
            match.fit >= MIN_FIT and not candidate.allows(match, origin, glimpse.pose)
        ):
            self._failures += 1
            return []
        if match.fit < MIN_FIT:
            return []
        self._failures = 0
        return [LoopConstraint(candidate.keyframe, match.pose, covariance_of(match), False)]
