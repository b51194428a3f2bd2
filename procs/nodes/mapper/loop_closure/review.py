"""Keeps a far-reaching loop closure on probation, and undoes it if the robot's later scans contradict it."""

from dataclasses import dataclass, field

import numpy as np

from procs.nodes.mapper.journal import EdgesRemoved, OptimisedPoses
from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.loop_closure.local import Recognition
from procs.nodes.mapper.pose_graph.graph import moved_rigidly

MIN_CORRECTION = 1.0  # m: a closure that moves the robot less cannot have mistaken one place for another
PROBATION = 100  # anchors
# It is undone after this many anchors in a row were contradicted, and one more for every few that confirmed it.
CONTRADICTIONS, CONFIRMATIONS_PER_CONTRADICTION = 4, 3


@dataclass
class Probation:
    """A closure from `keyframe` to those before `first_recent`, with the `poses` from before it."""

    keyframe: int
    first_recent: int
    poses: np.ndarray
    until: int  # anchors
    edges: list[tuple[int, int]] = field(default_factory=list)  # its own, and those that were found because of it
    contradictions: int = 0

    def note(self, found: Recognition, keyframe: int) -> None:
        """Takes the evidence of a new keyframe."""
        confirming = [(each.keyframe, keyframe) for each in found.closures if each.keyframe < self.first_recent]
        self.edges += confirming
        if confirming:
            self.contradictions = 0
        elif found.contradicted_by is not None and found.contradicted_by < self.first_recent:
            self.contradictions += 1

    @property
    def has_failed(self) -> bool:
        return self.contradictions >= CONTRADICTIONS + len(self.edges) // CONFIRMATIONS_PER_CONTRADICTION

    def undo(self, keyframes: KeyframeMap) -> None:
        """Removes the edges, and puts the keyframes back where they were. Later ones follow as one piece."""
        later = keyframes.graph.poses[self.keyframe :]
        later = moved_rigidly(later, keyframes.graph.pose(self.keyframe), tuple(self.poses[self.keyframe]))
        keyframes.add(EdgesRemoved(self.edges))
        keyframes.add(OptimisedPoses(np.concatenate([self.poses[: self.keyframe], later]), final=False))
