"""Parts of the map that no edge joins: keeps them from overlapping, and brings two together."""

import numpy as np

from procs.nodes.mapper.journal import OptimisedPoses
from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.pose_graph.graph import moved_rigidly
from protocol.geometry import Transform

MIN_REACH, MAX_REACH = 3.0, 30.0  # metres round a keyframe that its rays may paint


class PartLayout:
    """Unjoined parts lie side by side along x. The first stays where it is, since it has the map's frame."""

    def __init__(self, keyframes: KeyframeMap) -> None:
        self._keyframes = keyframes
        self._reaches: list[float] = []

    def set_aside(self, gap: float, parts: list[int] | None = None) -> None:
        """Moves each of these parts, or of all, to `gap` metres beyond the others if it is not clear of them."""
        keyframes, graph = self._keyframes, self._keyframes.graph
        for surfels in keyframes.surfels[len(self._reaches) :]:
            self._reaches.append(min(float(np.hypot(*surfels[:, :2].T).max(initial=MIN_REACH)), MAX_REACH))
        poses, reaches = graph.poses.copy(), np.array(self._reaches)
        moving = graph.parts[1:] if parts is None else parts
        placed = ~np.isin(graph.part_of, moving)
        for part in moving:
            own = graph.part_of == part
            clearance = (poses[:, 0] - reaches)[own].min() - (poses[:, 0] + reaches)[placed].max()
            if clearance < 0 or (parts is not None and clearance > gap):
                poses[own, 0] += gap - clearance
            placed |= own
        if not np.array_equal(poses, graph.poses):
            keyframes.add(OptimisedPoses(poses, final=False))

    def bring_together(self, keyframe: int, other: int, pose: Transform) -> None:
        """Moves the younger of the two keyframes' parts, so that `keyframe` is at what was `pose` in the other's."""
        graph = self._keyframes.graph
        own_part, other_part, poses = graph.part_of[keyframe], graph.part_of[other], graph.poses.copy()
        start, end = (graph.pose(keyframe), pose) if own_part > other_part else (pose, graph.pose(keyframe))
        moving = graph.part_of == max(own_part, other_part)
        poses[moving] = moved_rigidly(poses[moving], start, end)
        self._keyframes.add(OptimisedPoses(poses, final=False))
