"""Matches what the robot sees with a stretch of old keyframes."""

from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.pose_graph.covariance import Symmetric
from procs.scan_matching.free_space import FreeSpaceCheck
from procs.scan_matching.surfel_map import SurfelMap
from protocol.geometry import Transform, between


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
    pose: Transform  # in the map, as its tie has it


class Submap:
    """Some scans in one frame: their surfaces, and the space that they saw through."""

    def __init__(self) -> None:
        self.surfaces, self.sightlines = SurfelMap(), FreeSpaceCheck()

    def fill(self, scans: list[tuple[np.ndarray, Transform]]) -> None:
        """The last few give the sightlines."""
        self.surfaces.clear()
        for surfels, pose in scans:
            self.surfaces.add(surfels, pose)
        self.sightlines.fill(scans)

    def recall(self, atlas: KeyframeMap, centre: int, side: int, stride: int = 1) -> None:
        """The old keyframes on either side of one, in its frame."""
        origin, end = atlas.graph.pose(centre), atlas.first_recent
        others = [other for other in range(centre - side, centre + side + 1, stride) if 0 <= other < end]
        others.sort(key=lambda other: -abs(other - centre))
        self.fill([(atlas.surfels[other], between(origin, atlas.graph.pose(other))) for other in others])
