"""Ties each of the robot's marks to a keyframe, so that the planner can move it when a loop closes."""

import math
from collections.abc import Sequence

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from protocol.geometry import Transform
from protocol.messages import Mark, MarkFrames

NEAR_ROBOT = 3.0  # m from the robot's own keyframe, within which a new mark was made from it
DECIMALS = 3  # of a pose that is sent, so that a graph which has hardly moved sends nothing


class MarkAnchors:
    """The ties last for one life of the process. Keyframes' numbers mean nothing in a site that has gone back."""

    def __init__(self, keyframes: KeyframeMap) -> None:
        self._keyframes, self._sent, self._made_for = keyframes, MarkFrames(), tuple[object, ...]()

    def news(self, marks: Sequence[Mark]) -> list[MarkFrames]:
        graph = self._keyframes.graph
        if not graph.size or (made_for := (graph.revision, marks)) == self._made_for:
            return []
        tied = {name: keyframe for name, (keyframe, _) in self._sent.frames.items() if keyframe < graph.size}
        keyframes = {mark.id: tied[mark.id] if mark.id in tied else self._keyframe_for(mark) for mark in marks}
        frames = MarkFrames({name: (keyframe, _rounded(graph.pose(keyframe))) for name, keyframe in keyframes.items()})
        before, self._sent, self._made_for = self._sent, frames, made_for
        return [frames] if frames != before else []

    def _keyframe_for(self, mark: Mark) -> int:
        """Before a loop closes, its two ends lie over each other, so the nearest keyframe may be of the wrong one."""
        graph, anchor, place = self._keyframes.graph, self._keyframes.anchor, mark.points[0]
        if anchor and mark.since is not None and math.dist(graph.pose(anchor.keyframe)[:2], place) < NEAR_ROBOT:
            return anchor.keyframe
        return int(np.hypot(*(graph.poses[:, :2] - place).T).argmin())


def _rounded(pose: Transform) -> Transform:
    return round(pose[0], DECIMALS), round(pose[1], DECIMALS), round(pose[2], DECIMALS)
