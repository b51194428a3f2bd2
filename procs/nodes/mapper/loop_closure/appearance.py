"""Place recognition by appearance, for when the graph cannot say where to look.

A scan's descriptor is a histogram over pairs of its surfels: how far apart they are, the angle between their normals,
and the angle at which one faces the other. None of those depends on where the lidar stood or on its heading.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.pose_graph.graph import with_room

BLOCK = 4  # consecutive keyframes share one descriptor
BLOCKS_A_STEP = 50
SAMPLES = 40  # surfels of a scan
RANGE = 12.0  # m; further surfels depend too much on the viewpoint
DISTANCE_BINS, ANGLE_BINS, FACING_BINS = 12, 5, 3
_SIZE = DISTANCE_BINS * ANGLE_BINS * FACING_BINS
_FIRST, _SECOND = np.nonzero(~np.eye(SAMPLES, dtype=bool))


def descriptor_of(scans: Iterable[np.ndarray]) -> np.ndarray:
    """Of some scans' surfels together. The dot product of two is their likeness, from 0 to 1 (Bhattacharyya)."""
    histogram = np.zeros(_SIZE)
    for surfels in scans:
        places, normals = surfels[:, 0] + 1j * surfels[:, 1], surfels[:, 2] + 1j * surfels[:, 3]
        usable = np.flatnonzero((normals != 0) & (np.abs(places) < RANGE))
        if len(usable) > 1:
            chosen = usable[np.arange(SAMPLES) * len(usable) // SAMPLES]
            first, second = chosen[_FIRST], chosen[_SECOND]
            apart, back = places[second] - places[first], normals[first].conjugate()
            distance = _bins(np.sqrt(np.abs(apart) / RANGE), DISTANCE_BINS)
            angle = _bins(np.abs(np.angle(normals[second] * back)) / np.pi, ANGLE_BINS)
            facing = _bins(np.abs(np.angle(apart * back)) / np.pi, FACING_BINS)
            histogram += np.bincount((distance * ANGLE_BINS + angle) * FACING_BINS + facing, minlength=_SIZE)
    return np.sqrt(histogram / max(histogram.sum(), 1)).astype(np.float32)


def _bins(shares: np.ndarray, count: int) -> np.ndarray:
    """The first and last bins are centred on 0 and 1, so that parallel and square walls fall mid-bin."""
    return np.minimum(shares * (count - 1) + 0.5, count - 1).astype(np.intp)


class PlaceIndex:
    """The descriptors of the old keyframes. They are made only once a search needs them."""

    def __init__(self, keyframes: KeyframeMap) -> None:
        self._keyframes, self._count = keyframes, 0
        self._descriptors = np.zeros((64, _SIZE), np.float32)

    def middles(self) -> np.ndarray:
        """The middle keyframe of each block. The last block may be short."""
        old = self._keyframes.first_recent
        return np.minimum(np.arange(0, old, BLOCK) + BLOCK // 2, old - 1)

    def catch_up(self) -> Iterator[None]:
        while self._count < len(self.middles()):
            first, self._count = self._count * BLOCK, self._count + 1
            self._descriptors = with_room(self._descriptors, self._count)
            self._descriptors[self._count - 1] = descriptor_of(self._keyframes.surfels[first : first + BLOCK])
            if self._count % BLOCKS_A_STEP == 0:
                yield

    def likeness(self, scans: Iterable[np.ndarray]) -> np.ndarray:
        """Of these scans to each block, after `catch_up`."""
        return (self._descriptors[: self._count] * descriptor_of(scans)).sum(axis=1)
