"""What loop closure matches: the robot's scan, and a submap of old keyframes."""

from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.pose_graph.covariance import Symmetric
from procs.scan_matching.free_space import FreeSpaceCheck
from procs.scan_matching.surfel_map import SurfelMap
from protocol.geometry import Transform, between

NO_SKEW = 1e-6  # the sigma that keeps ICP from looking for skew, which `pose` has taken out


class LoopConstraint(NamedTuple):
    """The robot as seen from an old keyframe. A `wide` one may lie far from where the graph has it."""

    keyframe: int
    step: Transform
    covariance: Symmetric
    wide: bool


class QueryScan(NamedTuple):
    """A scan that is to be recognised."""

    surfels: np.ndarray
    focus: tuple[float, float]
    odom: Transform
    pose: Transform  # in the map, as its anchor has it


class Submap:
    """Some scans in one frame: their surfaces, and the space that they saw through."""

    def __init__(self) -> None:
        self.surfaces, self.sightlines = SurfelMap(), FreeSpaceCheck()
        self._recalled: object = None

    def fill(self, scans: list[tuple[np.ndarray, Transform]]) -> None:
        """The last few give the sightlines."""
        self._recalled = None
        self.surfaces.clear()
        for surfels, pose in scans:
            self.surfaces.add(surfels, pose)
        self.sightlines.fill(scans)

    def recall(self, keyframes: KeyframeMap, centre: int, side: int, stride: int = 1) -> None:
        """The old keyframes on either side of one, in its frame."""
        graph, others = keyframes.graph, around(keyframes, centre, side, stride)
        if self._recalled != (wanted := (centre, others, graph.revision)):
            origin, nearest_last = graph.pose(centre), sorted(others, key=lambda other: -abs(other - centre))
            self.fill([(keyframes.surfels[other], between(origin, graph.pose(other))) for other in nearest_last])
            self._recalled = wanted


def around(keyframes: KeyframeMap, centre: int, side: int, stride: int = 1) -> list[int]:
    """The old keyframes that were made just before and after one, in the same part of the map."""
    end, part_of = keyframes.first_recent, keyframes.graph.part_of
    others = [other for other in range(centre - side, centre + side + 1, stride) if 0 <= other < end]
    return others if len(keyframes.graph.parts) == 1 else [each for each in others if part_of[each] == part_of[centre]]
