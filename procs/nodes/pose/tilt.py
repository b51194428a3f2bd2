"""Keeps scans out of the map while the lidar is jolted or tilted."""

import math

import numpy as np

from procs.nodes.pose.matcher import CONTRADICTED, Alignment
from procs.nodes.pose.scan_checks import shows_floor
from procs.scan_matching.free_space import FreeSpaceCheck
from protocol.geometry import Transform

SUSPECT_FIT = 0.9  # of the usual fit; below it, the scan is checked against free space
# A line that stays for longer or further than this is no passing tilt, and is mapped.
LONGEST_TILT_S, FURTHEST_TILT = 5.0, 1.0


class TiltDetector:
    def __init__(self) -> None:
        self._began: Transform | None = None
        self._seconds = 0.0

    def suspects(self, alignment: Alignment) -> bool:
        return self._began is not None or alignment.relative_fit < SUSPECT_FIT

    def is_torn(self, free_space: FreeSpaceCheck, surfels: np.ndarray, alignment: Alignment, seconds: float) -> bool:
        """Whether part of the scan lies in known free space, as after a jolt or when beams hit the floor."""
        pose = alignment.match.pose
        intruders = free_space.intruders(surfels, pose)
        if not shows_floor(intruders):
            self._began = None
            return alignment.poor and len(intruders) > CONTRADICTED * len(surfels)
        if self._began is None:
            self._began, self._seconds = pose, 0.0
        self._seconds += seconds
        if self._seconds > LONGEST_TILT_S or math.dist(pose[:2], self._began[:2]) > FURTHEST_TILT:
            self._began = None
        return self._began is not None
