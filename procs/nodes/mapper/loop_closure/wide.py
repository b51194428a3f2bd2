"""The wide search for an old place. What it finds is believed only after it has held while the robot drove on."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.loop_closure.gating import Candidate
from procs.nodes.mapper.loop_closure.submap import NO_SKEW, LoopConstraint, QueryScan, Submap, around
from procs.nodes.mapper.pose_graph.covariance import covariance_of, diagonal
from procs.scan_matching.surfel_hash import COARSE
from procs.scan_matching.surfel_map import Match
from protocol.geometry import Transform, between, compose, invert

# Searching.
TRAIL = 6  # scans that are searched with together
WINDOW, MAX_TURN = 4.5, 0.9  # metres and radians that one search reaches to each side
SIDE = 12  # keyframes to each side of a window's own, of which every second is matched with
PEAKS = 3  # of one window's correlation, which ICP refines
SEARCH_EVERY, WINDOWS_AN_ANCHOR = 3, 4  # the wait in anchors after a search, and how it grows with the work
MIN_FIT, MAX_CONTRADICTED = 0.45, 0.12  # shares of the surfels
MIN_SUPPORT = 4.0  # surfels that resist a shift along the weakest direction
DOOR_SPACING, MOST_FOR_DOORS = 3.0, 10.0  # past this drift in metres, one more surfel is needed for each metre
SUPPORT_PER_CONTRADICTION, MERIT_PER_CONTRADICTION = 100.0, 2.0
RIVAL = 0.85  # a second place that fits this nearly as well makes a match ambiguous
SAME_PLACE = 0.3  # m

# Verifying. The further a closure would move the robot, the more harm a mistake would do, and the more proofs it needs.
FEWEST_PROOFS, PROOFS_PER_METRE, MOST_PROOFS, PROOFS_TO_JOIN = 2, 1.2, 9, 5
MOST_MISSES = 3
STRICTNESS = 1.1  # how much a contradiction weighs against a good fit, for each proof needed
FOLLOWING_SIGMAS = (0.05, 0.02, NO_SKEW)
CARRIED_SIGMAS = (0.045, 0.004)  # metres for each anchor along bare walls, and radians
BAN_ANCHORS = 35  # for which the place of a closure that was undone is not searched


class LoopCandidate(NamedTuple):
    """A pose that one window's search has found."""

    keyframe: int
    pose: Transform
    match: Match
    contradicted: float
    shift: float  # how far the robot may have drifted from it

    @property
    def distinct(self) -> bool:
        """Doors repeat along a corridor, so the more of them are within the drift, the more must fix the position."""
        for_doors = min(max(self.shift - DOOR_SPACING, 0), MOST_FOR_DOORS)
        needed = MIN_SUPPORT + for_doors + SUPPORT_PER_CONTRADICTION * self.contradicted
        return self.match.fit >= MIN_FIT and self.match.support >= needed

    @property
    def merit(self) -> float:
        return self.match.fit - MERIT_PER_CONTRADICTION * self.contradicted

    def is_rivalled_by(self, other: "LoopCandidate") -> bool:
        return other.merit > RIVAL * self.merit and math.dist(other.pose[:2], self.pose[:2]) > SAME_PLACE


@dataclass
class LoopHypothesis:
    """A find that is being verified."""

    keyframe: int
    keyframe_from_odom: Transform
    proofs_needed: int
    proofs: int = 0
    misses: int = 0
    credit: float = 0.0  # by how much the scans since have beaten the least fit, in sum
    unchecked: int = 0  # anchors since a match last fixed the position


class WideLoopSearch:
    def __init__(self, keyframes: KeyframeMap, counts: Counter[str]) -> None:
        self.trail: deque[QueryScan] = deque(maxlen=TRAIL)
        self._keyframes, self._counts = keyframes, counts
        self._old, self._own = Submap(), Submap()
        self._hypothesis: LoopHypothesis | None = None
        self._next_search = self._banned_until = 0
        self._banned = range(0)

    @property
    def due(self) -> bool:
        return self._hypothesis is None and self._keyframes.anchors >= self._next_search

    def forget_trail(self) -> None:
        self.trail.clear()
        self._hypothesis = None

    def ban(self, keyframes: list[int]) -> None:
        self._banned = range(min(keyframes) - SIDE, max(keyframes) + SIDE + 1)
        self._banned_until, self._hypothesis = self._keyframes.anchors + BAN_ANCHORS, None

    def search(self, query: QueryScan, windows: list[Candidate]) -> Iterator[None]:
        """Looks for the robot's trail in each window. One clear find becomes the hypothesis that `follow` tests."""
        if self._keyframes.anchors < self._banned_until:
            windows = [window for window in windows if window.keyframe not in self._banned]
        self._next_search = self._keyframes.anchors + SEARCH_EVERY + len(windows) // WINDOWS_AN_ANCHOR
        if not windows:
            return
        self._counts["loop_searches"] += 1

        # Correlate, then refine by ICP.
        self._own.fill([(seen.surfels, between(query.odom, seen.odom)) for seen in self.trail])
        finds: list[LoopCandidate] = []
        for window in windows:
            finds += self._finds_in(window, query.pose)
            yield

        # Keep the best, if it fixes the position, has no rival and puts nothing where either visit saw through.
        best = max(finds, key=lambda find: find.merit, default=None)
        if not best or not best.distinct:
            return
        if best.contradicted > MAX_CONTRADICTED:
            self._counts["contradicted_loops"] += 1
        elif any(map(best.is_rivalled_by, finds)):
            self._counts["ambiguous_loops"] += 1
        else:
            keyframe_from_odom = compose(best.match.pose, invert(query.odom))
            self._hypothesis = LoopHypothesis(best.keyframe, keyframe_from_odom, self._proofs_for(best, query))

    def follow(self, query: QueryScan) -> LoopConstraint | None:
        """Takes every scan, tests the hypothesis against it, and returns the closure once that is proved."""
        self.trail.append(query)
        if (hypothesis := self._hypothesis) is None:
            return None

        # Match where the hypothesis puts the scan.
        keyframe, guess = self._predict(hypothesis, query)
        self._old.recall(self._keyframes, keyframe, SIDE // 3, 2)
        match = self._old.surfaces.align(query.surfels, guess, sigmas=FOLLOWING_SIGMAS)
        share = self._old.sightlines.contradicts(query.surfels, match.pose)

        # Any two corridors fit well. What tells them apart is the odd doorway where the other has none.
        hypothesis.credit += max(match.fit - MIN_FIT, 0.0) - STRICTNESS * hypothesis.proofs_needed * share
        contradicted = share > MAX_CONTRADICTED
        if contradicted or match.fit < MIN_FIT or math.dist(match[:2], guess[:2]) > SAME_PLACE:
            hypothesis.misses += 1 + contradicted
        else:
            hypothesis.keyframe, hypothesis.keyframe_from_odom = keyframe, compose(match.pose, invert(query.odom))
            hypothesis.proofs += 1
            hypothesis.unchecked = 0 if match.constrained else hypothesis.unchecked + 1
        return self._decide(hypothesis, match)

    def _predict(self, hypothesis: LoopHypothesis, query: QueryScan) -> tuple[int, Transform]:
        """The old keyframe whose view is likest, and the robot's pose in its frame."""
        keyframes = self._keyframes
        pose = compose(keyframes.graph.pose(hypothesis.keyframe), compose(hypothesis.keyframe_from_odom, query.odom))
        others = np.array(around(keyframes, hypothesis.keyframe, SIDE))
        keyframe = int(others[keyframes.unlikeness(others, pose, query.focus).argmin()])
        return keyframe, between(keyframes.graph.pose(keyframe), pose)

    def _decide(self, hypothesis: LoopHypothesis, match: Match) -> LoopConstraint | None:
        if hypothesis.misses <= MOST_MISSES and hypothesis.proofs < hypothesis.proofs_needed:
            return None
        self._hypothesis = None
        if hypothesis.misses > MOST_MISSES or hypothesis.credit < 0:
            self._counts["loops_given_up"] += 1
            return None
        self._counts["wide_closures"] += 1
        carried = diagonal((CARRIED_SIGMAS[0] * hypothesis.unchecked) ** 2, CARRIED_SIGMAS[1] ** 2)
        covariance = carried if hypothesis.unchecked else covariance_of(match)
        return LoopConstraint(hypothesis.keyframe, match.pose, covariance, True)

    def _proofs_for(self, find: LoopCandidate, query: QueryScan) -> int:
        anchor, part_of = self._keyframes.anchor, self._keyframes.graph.part_of
        if anchor and part_of[anchor.keyframe] != part_of[find.keyframe]:
            return PROOFS_TO_JOIN
        return min(FEWEST_PROOFS + int(PROOFS_PER_METRE * math.dist(find.pose[:2], query.pose[:2])), MOST_PROOFS)

    def _finds_in(self, window: Candidate, pose: Transform) -> Iterator[LoopCandidate]:
        """The window is round the robot if that covers its drift, and otherwise round the keyframe."""
        origin, old, own = self._keyframes.graph.pose(window.keyframe), self._old, self._own
        old.recall(self._keyframes, window.keyframe, SIDE, 2)
        guess, trail, outline = between(origin, pose), own.surfaces.surfels(), own.surfaces.surfels(COARSE)
        centre = guess if window.shift <= WINDOW else (0.0, 0.0, guess[2])
        shift, turn = min(window.shift, WINDOW), min(window.turn, math.pi if window.by_appearance else MAX_TURN)
        for start in old.surfaces.search(outline, centre, shift, turn, PEAKS):
            match = old.surfaces.align(trail, start)
            if match.fit > RIVAL * MIN_FIT and window.allows(match, origin, pose):
                contradicted = max(
                    old.sightlines.contradicts(outline, match.pose),
                    own.sightlines.contradicts(old.surfaces.surfels(COARSE), invert(match.pose)),
                )
                yield LoopCandidate(window.keyframe, compose(origin, match.pose), match, contradicted, window.shift)
