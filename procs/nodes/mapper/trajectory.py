"""The robot's pose at each scan: as believed at the time, and as the finished graph has it."""

import math
from array import array

import numpy as np

from procs.nodes.mapper.journal import Anchor, AnchorChunk, AnyRecord, TrajectoryChunk
from protocol.geometry import Transform, compose, invert
from protocol.messages import SyncedScan

# A robot may run for months, so its trajectory is bounded. A log's is not.
MAX_ROWS = 48_000  # 80 minutes at 10 Hz. Past it the older half is thinned
PARKED_AFTER, PARKED_EVERY = 1200, 300  # scans without motion, and between the rows kept from then on
MOTION = 0.03  # metres or radians
ROWS_A_CHUNK = 2000


class Trajectory:
    """Its length is the number of scans so far, whether or not each still has a row."""

    def __init__(self, bounded: bool = False) -> None:
        self.newest = (0, -1)  # the life and index of the last scan
        self._bounded, self._scans = bounded, 0
        self._numbers, self._stamps, self._poses = array("q"), array("q"), array("d")
        self._anchors, self._anchor_frames = array("q"), array("d")
        self._journalled_rows = self._journalled_scans = 0
        self._parked_at: Transform = (math.inf, 0.0, 0.0)
        self._parked_scans = 0

    def __len__(self) -> int:
        return self._scans

    @property
    def unjournalled(self) -> int:
        """Scans since the last chunk, unless none of them has a row."""
        return self._scans - self._journalled_scans if len(self._numbers) > self._journalled_rows else 0

    @property
    def times_ns(self) -> np.ndarray:
        return np.array(self._stamps[::2])

    @property
    def live(self) -> np.ndarray:
        return np.array(self._poses).reshape(-1, 6)[:, 3:]

    def add(self, synced: SyncedScan, map_from_odom: Transform) -> None:
        odom = synced.pose.transform
        if not self._bounded or self._is_worth_a_row(odom):
            self._numbers.append(self._scans)
            self._stamps.extend((synced.scan.time_ns, synced.segment))
            self._poses.extend(odom + compose(map_from_odom, odom))
        self._scans += 1
        self.newest = synced.life, synced.index

    def apply(self, record: Anchor | AnchorChunk | TrajectoryChunk) -> None:
        if isinstance(record, Anchor):
            self._anchors.extend((record.scan, record.segment, record.keyframe))
            self._anchor_frames.extend(compose(record.step, invert(record.odom)))
        elif isinstance(record, AnchorChunk):
            self._anchors.extend(record.numbers.tolist())
            self._anchor_frames.extend(record.frames.tolist())
        else:
            self._restore(record)

    tie = restore = apply  # its released names

    def forget_anchors(self) -> None:
        self._anchors, self._anchor_frames = array("q"), array("d")

    def take_track(self) -> TrajectoryChunk:
        """The rows added since the last call."""
        chunk = self._chunk(self._journalled_rows, len(self._numbers))
        self._journalled_rows, self._journalled_scans = len(self._numbers), self._scans
        self._thin_if_full()
        return chunk

    def records(self) -> list[AnyRecord]:
        """All of it, for a journal that starts afresh."""
        self.take_track()
        chunks = [self._chunk(row, row + ROWS_A_CHUNK) for row in range(0, len(self._numbers), ROWS_A_CHUNK)]
        return [*chunks, AnchorChunk(np.array(self._anchors), np.array(self._anchor_frames))]

    def final(self, keyframe_poses: np.ndarray) -> np.ndarray:
        """Each scan follows the anchors before and after it, the nearer one more. Without any, it stays as it was."""
        poses, odom = self.live.copy(), np.array(self._poses).reshape(-1, 6)[:, :3]
        segments, anchors = np.array(self._stamps[1::2]), np.array(self._anchors).reshape(-1, 3)
        if not len(poses):
            return poses
        map_from_odom = compose_rows(keyframe_poses[anchors[:, 2]], np.array(self._anchor_frames).reshape(-1, 3))
        steps = np.diff(odom, axis=0, prepend=odom[:1])
        travel = np.cumsum(np.hypot(steps[:, 0], steps[:, 1]) + np.abs(wrap_all(steps[:, 2])) + 1e-6)
        travel_at_anchors = np.interp(anchors[:, 0], self._numbers, travel)
        for segment in set(anchors[:, 1].tolist()):
            scans, own = np.flatnonzero(segments == segment), np.flatnonzero(anchors[:, 1] == segment)
            place = np.interp(travel[scans], travel_at_anchors[own], np.arange(len(own)))
            before = place.astype(int)
            early = compose_rows(map_from_odom[own[before]], odom[scans])
            change = compose_rows(map_from_odom[own[np.minimum(before + 1, len(own) - 1)]], odom[scans]) - early
            change[:, 2] = wrap_all(change[:, 2])
            poses[scans] = early + (place - before)[:, None] * change
        return poses

    def _is_worth_a_row(self, odom: Transform) -> bool:
        self._parked_scans += 1
        if math.dist(odom[:2], self._parked_at[:2]) + abs(math.sin(odom[2] - self._parked_at[2])) > MOTION:
            self._parked_at, self._parked_scans = odom, 0
        return self._parked_scans < PARKED_AFTER or self._parked_scans % PARKED_EVERY == 0

    def _chunk(self, start: int, end: int) -> TrajectoryChunk:
        stamps, poses = np.array(self._stamps[2 * start : 2 * end]), np.array(self._poses[6 * start : 6 * end])
        return TrajectoryChunk(stamps, poses, *self.newest, np.array(self._numbers[start:end]))

    def _restore(self, chunk: TrajectoryChunk) -> None:
        following = range(self._scans, self._scans + len(chunk.stamps) // 2)
        self._numbers.extend(following if chunk.numbers is None else chunk.numbers.tolist())
        self._stamps.extend(chunk.stamps.tolist())
        self._poses.extend(chunk.poses.tolist())
        self._scans, self.newest = self._numbers[-1] + 1 if self._numbers else 0, (chunk.life, chunk.index)
        self._journalled_rows, self._journalled_scans = len(self._numbers), self._scans
        self._thin_if_full()

    def _thin_if_full(self) -> None:
        """Drops every second row of the older half, and of the anchors between two rows all but the first."""
        rows = len(self._numbers)
        if not self._bounded or rows <= MAX_ROWS:
            return
        kept = np.concatenate([np.arange(0, rows // 2, 2), np.arange(rows // 2, rows)])
        self._numbers, self._stamps = _rows_of(self._numbers, 1, kept), _rows_of(self._stamps, 2, kept)
        self._poses, self._journalled_rows = _rows_of(self._poses, 6, kept), len(kept)
        kept = np.unique(np.searchsorted(self._numbers, self._anchors[::3]), return_index=True)[1]
        self._anchors, self._anchor_frames = _rows_of(self._anchors, 3, kept), _rows_of(self._anchor_frames, 3, kept)


def _rows_of(values: array, width: int, rows: np.ndarray) -> array:
    return array(values.typecode, np.array(values).reshape(-1, width)[rows].tobytes())


def wrap_all(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def compose_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    cos, sin = np.cos(a[:, 2]), np.sin(a[:, 2])
    x, y = a[:, 0] + cos * b[:, 0] - sin * b[:, 1], a[:, 1] + sin * b[:, 0] + cos * b[:, 1]
    return np.column_stack([x, y, wrap_all(a[:, 2] + b[:, 2])])
