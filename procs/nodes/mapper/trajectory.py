"""One pose for every scan: as believed at the time, and as the finished graph has it."""

from array import array

import numpy as np

from procs.nodes.mapper.journal import Anchor, TrajectoryChunk
from protocol.geometry import Transform, compose, invert
from protocol.messages import SyncedScan


class Trajectory:
    def __init__(self) -> None:
        self._stamps, self._poses = array("q"), array("d")
        self._ties, self._tie_frames = array("q"), array("d")
        self._journalled = 0
        self.newest = (0, -1)  # the life and index of the last scan

    def __len__(self) -> int:
        return len(self._stamps) // 2

    @property
    def unjournalled(self) -> int:
        return len(self) - self._journalled

    @property
    def times_ns(self) -> np.ndarray:
        return np.array(self._stamps[::2])

    @property
    def live(self) -> np.ndarray:
        return np.array(self._poses).reshape(-1, 6)[:, 3:]

    def add(self, synced: SyncedScan, map_from_odom: Transform) -> None:
        odom = synced.pose.transform
        self._stamps.extend((synced.scan.time_ns, synced.segment))
        self._poses.extend(odom + compose(map_from_odom, odom))
        self.newest = synced.life, synced.index

    def tie(self, tie: Anchor) -> None:
        self._ties.extend((tie.scan, tie.segment, tie.keyframe))
        self._tie_frames.extend(compose(tie.step, invert(tie.odom)))

    def take_track(self) -> TrajectoryChunk:
        """The scans added since the last call."""
        start, self._journalled = self._journalled, len(self)
        return TrajectoryChunk(np.array(self._stamps[2 * start :]), np.array(self._poses[6 * start :]), *self.newest)

    def restore(self, track: TrajectoryChunk) -> None:
        self._stamps.extend(track.stamps.tolist())
        self._poses.extend(track.poses.tolist())
        self._journalled, self.newest = len(self), (track.life, track.index)

    def final(self, keyframe_poses: np.ndarray) -> np.ndarray:
        """Each scan follows the ties before and after it, the nearer one more. Without any, it stays as it was."""
        poses, odom = self.live.copy(), np.array(self._poses).reshape(-1, 6)[:, :3]
        segments, ties = np.array(self._stamps[1::2]), np.array(self._ties).reshape(-1, 3)
        map_from_odom = compose_rows(keyframe_poses[ties[:, 2]], np.array(self._tie_frames).reshape(-1, 3))
        steps = np.diff(odom, axis=0, prepend=odom[:1])
        travel = np.cumsum(np.hypot(steps[:, 0], steps[:, 1]) + np.abs(wrap_all(steps[:, 2])) + 1e-6)
        for segment in set(ties[:, 1].tolist()):
            scans, own = np.flatnonzero(segments == segment), np.flatnonzero(ties[:, 1] == segment)
            place = np.interp(travel[scans], travel[ties[own, 0]], np.arange(len(own)))
            before = place.astype(int)
            early = compose_rows(map_from_odom[own[before]], odom[scans])
            change = compose_rows(map_from_odom[own[np.minimum(before + 1, len(own) - 1)]], odom[scans]) - early
            change[:, 2] = wrap_all(change[:, 2])
            poses[scans] = early + (place - before)[:, None] * change
        return poses


def wrap_all(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def compose_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    cos, sin = np.cos(a[:, 2]), np.sin(a[:, 2])
    x, y = a[:, 0] + cos * b[:, 0] - sin * b[:, 1], a[:, 1] + sin * b[:, 0] + cos * b[:, 1]
    return np.column_stack([x, y, wrap_all(a[:, 2] + b[:, 2])])
