"""The wide search for an old place. What it finds is believed only after it has held while the robot drove on."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.loop_closure.gating import Candidate
from procs.nodes.mapper.loop_closure.submap import LoopConstraint, QueryScan, Submap
from procs.nodes.mapper.pose_graph.covariance import covariance_of, diagonal
from procs.scan_matching.surfel_hash import COARSE
from procs.scan_matching.surfel_map import Match
from protocol.geometry import Transform, between, compose, invert

TRAIL = 8  # scans that are searched with together
WINDOW, MAX_TURN = 4.5, 0.9  # one search reaches this far to each side
SIDE = 16  # keyframes
MIN_FIT, MIN_SUPPORT, MAX_CONTRADICTED = 0.45, 4.0, 0.12
RIVAL = 0.85  # a second place that fits this nearly as well makes a match ambiguous
STRICTNESS = 0.8
MOST_PROOFS, MOST_MISSES = 12, 4  # in ties


class LoopCandidate(NamedTuple):
    keyframe: int
    pose: Transform
    match: Match
    contradicted: float
    shift: float  # how far the robot may have drifted from it

    @property
    def distinct(self) -> bool:
        """Doors repeat along a corridor, so the more of them are within the drift, the more must fix the position."""
        needed = MIN_SUPPORT + min(max(self.shift - 3, 0), 10) + 100 * self.contradicted
        return self.match.fit >= MIN_FIT and self.match.support >= needed

    @property
    def merit(self) -> float:
        return self.match.fit - 2 * self.contradicted


@dataclass
class LoopHypothesis:
    keyframe: int
    keyframe_from_odom: Transform
    proofs_needed: int
    proofs: int = 0
    misses: int = 0
    credit: float = 0.0  # by how much the scans since have beaten the least fit, in sum
    unchecked: int = 0  # ties since a match last fixed the position


class WideLoopSearch:
    def __init__(self, atlas: KeyframeMap, counts: Counter[str]) -> None:
        self._atlas, self._counts = atlas, counts
        self._old, self._own = Submap(), Submap()
        self._trail: deque[QueryScan] = deque(maxlen=TRAIL)
        self._sighting: LoopHypothesis | None = None
        self._next_search = 0

    @property
    def due(self) -> bool:
        return self._sighting is None and self._atlas.ties >= self._next_search

    def forget_trail(self) -> None:
        self._trail.clear()
        self._sighting = None

    def search(self, glimpse: QueryScan, windows: list[Candidate]) -> Iterator[None]:
        self._next_search = self._atlas.ties + 3 + len(windows) // 4
        if not windows:
            return
        self._counts["loop_searches"] += 1
        self._own.fill([(seen.surfels, between(glimpse.odom, seen.odom)) for seen in self._trail])
        places: list[LoopCandidate] = []
        for candidate in windows:
            places += self._places_near(candidate, glimpse.pose)
            yield
        best = max(places, key=lambda place: place.merit, default=None)
        if not best or not best.distinct:
            return
        if best.contradicted > MAX_CONTRADICTED:
            self._counts["contradicted_loops"] += 1
        elif any(
            other.merit > RIVAL * best.merit and math.dist(other.pose[:2], best.pose[:2]) > 0.3 for other in places
        ):
            self._counts["ambiguous_loops"] += 1
        else:
            # The more it would move the robot, the more harm a mistake would do.
            proofs = min(2 + int(1.5 * math.dist(best.pose[:2], glimpse.pose[:2])), MOST_PROOFS)
            self._sighting = LoopHypothesis(best.keyframe, compose(best.match.pose, invert(glimpse.odom)), proofs)

    def follow(self, glimpse: QueryScan) -> LoopConstraint | None:
        """Puts the last search's find to the test. Every glimpse comes here first."""
        self._trail.append(glimpse)
        atlas, sighting = self._atlas, self._sighting
        if sighting is None:
            return None
        pose = compose(atlas.graph.pose(sighting.keyframe), compose(sighting.keyframe_from_odom, glimpse.odom))
        others = np.arange(max(0, sighting.keyframe - SIDE), min(atlas.first_recent, sighting.keyframe + SIDE + 1))
        keyframe = int(others[atlas.unlikeness(others, pose, glimpse.focus).argmin()])
        self._old.recall(atlas, keyframe, SIDE // 2, 2)
        guess = between(atlas.graph.pose(keyframe), pose)
        match = self._old.surfaces.align(glimpse.surfels, guess, sigmas=(0.05, 0.02, 1e-6))
        share = self._old.sightlines.contradicts(glimpse.surfels, match.pose)
        # Any two corridors fit well. What tells them apart is the odd doorway where the other has none.
        sighting.credit += max(match.fit - MIN_FIT, 0.0) - STRICTNESS * sighting.proofs_needed * share
        if (contradicted := share > MAX_CONTRADICTED) or match.fit < MIN_FIT or math.dist(match[:2], guess[:2]) > 0.3:
            sighting.misses += 1 + contradicted
            if sighting.misses > MOST_MISSES:
                self._counts["loops_given_up"] += 1
                self._sighting = None
            return None
        sighting.keyframe, sighting.keyframe_from_odom = keyframe, compose(match.pose, invert(glimpse.odom))
        sighting.proofs += 1
        sighting.unchecked = 0 if match.constrained else sighting.unchecked + 1
        if sighting.proofs < sighting.proofs_needed:
            return None
        self._sighting = None
        if sighting.credit < 0:
            self._counts["loops_given_up"] += 1
            return None
        self._counts["wide_closures"] += 1
        carried = diagonal((0.03 * sighting.unchecked) ** 2, 0.004**2)
        return LoopConstraint(keyframe, match.pose, carried if sighting.unchecked else covariance_of(match), True)

    def _places_near(self, candidate: Candidate, pose: Transform) -> Iterator[LoopCandidate]:
        """The window is round the robot if that covers its drift, and otherwise round the keyframe."""
        origin, old, own = self._atlas.graph.pose(candidate.keyframe), self._old, self._own
        old.recall(self._atlas, candidate.keyframe, SIDE, 2)
        guess, trail = between(origin, pose), own.surfaces.surfels()
        centre = guess if candidate.shift <= WINDOW else (0.0, 0.0, guess[2])
        shift, turn = min(candidate.shift, WINDOW), min(candidate.turn, MAX_TURN)
        outline = own.surfaces.surfels(COARSE)
        for start in old.surfaces.search(outline, centre, shift, turn, 3):
            match = old.surfaces.align(trail, start)
            if match.fit > RIVAL * MIN_FIT and candidate.allows(match, origin, pose):
                contradicted = max(
                    old.sightlines.contradicts(outline, match.pose),
                    own.sightlines.contradicts(old.surfaces.surfels(COARSE), invert(match.pose)),
                )
                yield LoopCandidate(
                    candidate.keyframe, compose(origin, match.pose), match, contradicted, candidate.shift
                )
