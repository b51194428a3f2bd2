"""Recognises places: aligns a scan with old keyframes where the graph is sure, and has it searched for where not."""

from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.loop_closure.appearance import PlaceIndex
from procs.nodes.mapper.loop_closure.gating import ANYWHERE, MARGIN, SIGMAS, Candidate, shifts_of, widened
from procs.nodes.mapper.loop_closure.submap import NO_SKEW, LoopConstraint, QueryScan, Submap
from procs.nodes.mapper.loop_closure.wide import WINDOW, WideLoopSearch
from procs.nodes.mapper.pose_graph.covariance import Symmetric, added, covariance_of, diagonal
from procs.scan_matching.surfels import MIN_SURFELS
from protocol.geometry import between

# Aligning. Lengths are in metres, and angles in radians.
NEARBY = 2.5  # keyframes this close are worth matching with
NARROW_SHIFT, NARROW_TURN = 0.7, 0.12  # within these, aligning needs no search
CORRIDOR_SHIFT = 3.0  # nor within this in one direction only, since bare walls still fix the others
NARROW_VARIANCE = 1.2 * (CORRIDOR_SHIFT / SIGMAS / MARGIN) ** 2  # past this the graph need not be followed
LOOSER_FACTOR, LOOSER_SHIFT = 2.0, 0.05  # a keyframe that is joined this much less surely is worth a second edge
SUBMAP_SIDE = 2  # keyframes
GUESS_SIGMAS = (0.02, 0.01)  # of the guess, besides its drift
MIN_FIT, MAX_CONTRADICTED = 0.45, 0.15  # shares of the surfels
MAX_CONTRADICTED_SINCE = 0.3  # by an established keyframe, since when furniture may have moved
COVERED = 1.6  # the unlikeness up to which an established keyframe stands for the robot's view

# Searching.
SLIP = diagonal(1.0**2, 0.07**2)  # how far the `pose` node may have slipped unawares
FAILURES = 2  # in a row, before a slip is suspected
MAX_SHIFT, MAX_WINDOWS = 60.0, 24
UNLIKENESS_PER_SHIFT = 1.4
WINDOW_SPACING = 1.1 * WINDOW
APPEARANCE_FROM = 30.0  # the drift past which those windows cover too little
APPEARANCE_EVERY, APPEARANCE_WINDOWS = 8, 4  # anchors between such searches, and the windows of each
FEWEST_TO_DRIFT_FAR = 130  # keyframes
RETRY_PENALTY, PENALTY_DECAY = 0.05, 0.8  # in likeness, so that a block just searched in vain gives way to the next


@dataclass
class Recognition:
    """What the old keyframes say of one scan."""

    closures: list[LoopConstraint] = field(default_factory=list)
    contradicted_by: int | None = None  # a keyframe that the graph puts here, and that shows another place
    covered_by: int | None = None  # an established keyframe with much the same view


class Neighbours(NamedTuple):
    """The old keyframes that the robot may be near. The other fields have a row for each."""

    keyframes: np.ndarray
    drifts: np.ndarray
    shifts: np.ndarray
    unlikeness: np.ndarray
    overlapping: np.ndarray  # its view may overlap the robot's
    straight: np.ndarray  # the heading is sure
    narrow: np.ndarray  # ICP can be started from the guess


class LocalLoopSearch:
    def __init__(self, keyframes: KeyframeMap, counts: Counter[str]) -> None:
        self.searcher = WideLoopSearch(keyframes, counts)
        self._keyframes, self._counts = keyframes, counts
        self._old, self._index = Submap(), PlaceIndex(keyframes)
        self._failures = self._next_appearance = 0
        self._closed_at = -2  # anchors
        self._penalties = np.zeros(0)

    def find(
        self, query: QueryScan, anchor: int, loose: Symmetric, crowded: bool = False
    ) -> Generator[None, None, Recognition]:
        """The scan is placed relative to keyframe `anchor`, with covariance `loose` in the map's axes.

        Where keyframes are `crowded`, every closure is wanted, since it spares a new one.
        """
        found = Recognition()
        if len(query.surfels) < MIN_SURFELS:
            return found

        # An earlier search's find may now be proved.
        if closure := self.searcher.follow(query):
            self._failures = 0
            return Recognition([closure])

        # Right after a closure in a place that is still being mapped, another would add little.
        if self._keyframes.anchors == self._closed_at + 1 and not crowded:
            return found

        # Align with old keyframes where the drift is small.
        searching, windows = self.searcher.due, []
        if near := self._neighbours(query, anchor, loose, searching):
            last, untried = self._align_with_likest(near, query, found)
        if len(found.closures) == 1 and found.contradicted_by is None and found.covered_by is None:
            self._closed_at = self._keyframes.anchors

        # Search where it is large, or round the robot if it seems to have slipped.
        if searching and near:
            slipped = last and self._failures >= FAILURES
            windows = (
                [last._replace(drift=added(last.drift, SLIP))] if last and slipped else self._spread(near, untried)
            )
        if searching:
            windows += yield from self._look_alikes(query, anchor)
            if near or windows:
                yield from self.searcher.search(query, windows)
        return found

    def _neighbours(self, query: QueryScan, anchor: int, loose: Symmetric, searching: bool) -> Neighbours | None:
        keyframes = self._keyframes
        near = keyframes.near(query.pose, NEARBY + (MAX_SHIFT if searching else 0.0), keyframes.first_recent)
        if not near.size:
            return None
        claimed = keyframes.graph.uncertainties(anchor, query.pose, near, np.inf if searching else NARROW_VARIANCE)
        drifts = widened(claimed + (loose[0], loose[1], loose[3], loose[5]))
        (shifts, across), unlikeness = shifts_of(drifts), keyframes.unlikeness(near, query.pose, query.focus)
        overlapping = unlikeness < 2 * NEARBY + UNLIKENESS_PER_SHIFT * np.minimum(shifts, MAX_SHIFT)
        straight = drifts[:, 3] < (NARROW_TURN / SIGMAS) ** 2
        narrow = (shifts < CORRIDOR_SHIFT) & (across < NARROW_SHIFT) & straight
        return Neighbours(near, drifts, shifts, unlikeness, overlapping, straight, narrow)

    def _align_with_likest(
        self, near: Neighbours, query: QueryScan, found: Recognition
    ) -> tuple[Candidate | None, np.ndarray]:
        """First the likest keyframe, then the likest of those that the graph joins much less surely.

        Returns the last that was tried, and which neighbours may still tell something new.
        """
        last, untried, narrow = None, near.overlapping, near.narrow
        for _ in range(2):
            if not (choice := untried & narrow).any():
                break
            best = int(np.where(choice, near.unlikeness, np.inf).argmin())
            is_first, last = last is None, Candidate.of(near.keyframes[best], near.drifts[best])
            is_alike = near.unlikeness[best] < COVERED and near.shifts[best] < NARROW_SHIFT
            if is_first and is_alike and self._keyframes.is_established(last.keyframe):
                found.covered_by = last.keyframe
            self._align(last, query, found)
            looser = LOOSER_FACTOR * near.shifts[best] + LOOSER_SHIFT
            narrow, untried = narrow & (near.shifts > looser), untried & (near.shifts > min(looser, NARROW_SHIFT))
        return last, untried

    def _align(self, candidate: Candidate, query: QueryScan, found: Recognition) -> None:
        origin, old = self._keyframes.graph.pose(candidate.keyframe), self._old
        old.recall(self._keyframes, candidate.keyframe, SUBMAP_SIDE)
        sigmas = GUESS_SIGMAS[0] + candidate.shift / SIGMAS, GUESS_SIGMAS[1] + candidate.turn / SIGMAS, NO_SKEW
        match = old.surfaces.align(query.surfels, between(origin, query.pose), sigmas=sigmas)
        most = MAX_CONTRADICTED_SINCE if candidate.keyframe == found.covered_by else MAX_CONTRADICTED
        fits, contradicted = match.fit >= MIN_FIT, old.sightlines.contradicts(query.surfels, match.pose) > most
        if contradicted or (fits and not candidate.allows(match, origin, query.pose)):
            self._failures += 1
            found.contradicted_by = candidate.keyframe
        elif fits:
            self._failures = 0
            found.closures.append(LoopConstraint(candidate.keyframe, match.pose, covariance_of(match), False))

    def _spread(self, near: Neighbours, untried: np.ndarray) -> list[Candidate]:
        """Enough of the loosely joined neighbours, the likeliest first, for windows round them to cover the rest."""
        far = np.flatnonzero(untried & ((near.shifts > NARROW_SHIFT) | ~near.straight))
        far = far[np.argsort(near.unlikeness[far] / (2 * NEARBY + near.shifts[far]))]
        places, windows = self._keyframes.graph.poses[near.keyframes[far], :2], list[Candidate]()
        uncovered = np.ones(len(far), bool)
        while uncovered.any() and len(windows) < MAX_WINDOWS:
            first = int(uncovered.argmax())
            windows.append(Candidate.of(near.keyframes[far[first]], near.drifts[far[first]]))
            uncovered &= (np.hypot(*(places - places[first]).T) > WINDOW_SPACING) & (near.shifts[far] > WINDOW)
        return windows

    def _look_alikes(self, query: QueryScan, anchor: int) -> Generator[None, None, list[Candidate]]:
        """The few places that look likest, of those that the graph joins to the robot very loosely or not at all."""
        keyframes, graph = self._keyframes, self._keyframes.graph
        if len(graph.parts) == 1:
            if keyframes.anchors < self._next_appearance or graph.size < FEWEST_TO_DRIFT_FAR:
                return []
            self._next_appearance = keyframes.anchors + APPEARANCE_EVERY
        middles = self._index.middles()
        drifts = widened(graph.uncertainties(anchor, query.pose, middles, np.inf))
        shifts, unjoined = shifts_of(drifts)[0], graph.part_of[middles] != graph.part_of[anchor]
        in_reach = np.hypot(*(graph.poses[middles, :2] - query.pose[:2]).T) < shifts
        if not (possible := unjoined | ((shifts > APPEARANCE_FROM) & in_reach)).any():
            return []

        yield from self._index.catch_up()
        self._counts["appearance_searches"] += 1
        self._penalties = PENALTY_DECAY * np.pad(self._penalties, (0, len(middles) - len(self._penalties)))
        scores = self._index.likeness(seen.surfels for seen in list(self.searcher.trail)[::-2]) - self._penalties
        windows: list[Candidate] = []
        while possible.any() and len(windows) < APPEARANCE_WINDOWS:
            best = int(np.where(possible, scores, -np.inf).argmax())
            window = Candidate.of(middles[best], drifts[best], by_appearance=True)
            windows.append(window._replace(drift=ANYWHERE) if unjoined[best] else window)
            covered = np.hypot(*(graph.poses[middles, :2] - graph.poses[middles[best], :2]).T) < WINDOW / 2
            possible &= ~covered
            self._penalties[covered] += RETRY_PENALTY
        return windows
