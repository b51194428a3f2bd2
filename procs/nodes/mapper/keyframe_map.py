"""Everything that the journal holds: keyframes, the graph that joins them, and the robot's ties to it."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from procs.nodes.mapper.journal import (
    Anchor,
    AnyRecord,
    Edge,
    GridScan,
    Keyframe,
    OptimisedPoses,
    Resumed,
    TrajectoryChunk,
    write_entry,
)
from procs.nodes.mapper.pose_graph.graph import PoseGraph, with_room
from procs.nodes.mapper.trajectory import Trajectory
from procs.scan_matching.surfels import surfels_of
from protocol.geometry import IDENTITY, Transform, compose, invert

FOCUS_RANGE = 5.0
RECENT = 12  # ties; the `pose` node has already matched with these


def focus_of(surfels: np.ndarray) -> tuple[float, float]:
    """The middle of what a scan shows nearby. Two scans overlap when theirs are close."""
    points = surfels[:, :2]
    x, y = np.minimum(1.0, FOCUS_RANGE / np.hypot(points[:, 0], points[:, 1] + 1e-6)) @ points / max(len(points), 1)
    return float(x), float(y)


class KeyframeMap:
    def __init__(self) -> None:
        self.graph, self.trajectory = PoseGraph(), Trajectory()
        self.surfels: list[np.ndarray] = []
        self._drawing: dict[tuple[int, int], GridScan] = {}  # each keyframe and its latest views, oldest first
        self._born: list[int] = []  # how many ties there were before each keyframe
        self.tie: Anchor | None = None
        self.ties = 0
        self.settled = True  # the poses are a finished map's
        self._focus = np.zeros((64, 2))
        self._unwritten: list[AnyRecord] = []

    def __len__(self) -> int:
        return len(self.surfels)

    @property
    def map_from_odom(self) -> Transform:
        if self.tie is None:
            return IDENTITY
        return compose(compose(self.graph.pose(self.tie.keyframe), self.tie.step), invert(self.tie.odom))

    @property
    def first_recent(self) -> int:
        return bisect_right(self._born, self.ties - RECENT)

    def add(self, record: AnyRecord) -> None:
        self.apply(record)
        self._unwritten.append(record)

    def apply(self, record: AnyRecord) -> None:
        if isinstance(record, Keyframe):
            self._add_keyframe(record)
        elif isinstance(record, Edge):
            self.graph.add_edge(record)
        elif isinstance(record, Anchor):
            self.tie, self.ties = record, self.ties + 1
            self.trajectory.tie(record)
        elif isinstance(record, GridScan):
            slot = record.keyframe, record.still
            self._drawing.pop(slot, None)
            self._drawing[slot] = record
        elif isinstance(record, TrajectoryChunk):
            self.trajectory.restore(record)
        elif isinstance(record, OptimisedPoses):
            self.graph.poses[:], self.settled = record.poses, True
        elif isinstance(record, Resumed):
            self.trajectory, self.tie = Trajectory(), None
            self.ties += RECENT  # nothing in it is recent

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        if not self._unwritten and self.trajectory.unjournalled <= min_scans:
            return None
        records, self._unwritten = self._unwritten, []
        return write_entry([self.trajectory.take_track(), *records])

    def records(self) -> list[AnyRecord]:
        """The fewest records that give this map, without the robot's track."""
        records: list[AnyRecord] = [
            Keyframe(view.scan, self.graph.pose(keyframe)) if still < 0 else view
            for (keyframe, still), view in self._drawing.items()
        ]
        records += self.graph.edges()
        return [*records, OptimisedPoses(self.graph.poses.copy())] if self.settled else records

    def near(self, pose: Transform, radius: float) -> np.ndarray:
        poses = self.graph.poses
        return np.flatnonzero((poses[:, 0] - pose[0]) ** 2 + (poses[:, 1] - pose[1]) ** 2 < radius**2)

    def unlikeness(self, keyframes: np.ndarray, pose: Transform, focus: tuple[float, float]) -> np.ndarray:
        """How far, in metres, each keyframe's view is from that of a scan at this pose."""
        poses, focuses = self.graph.poses[keyframes], self._focus[keyframes]
        places = poses[:, 0] + 1j * poses[:, 1]
        looks_at = places + (focuses[:, 0] + 1j * focuses[:, 1]) * np.exp(1j * poses[:, 2])
        own_x, own_y, _ = compose(pose, (*focus, 0.0))
        return np.abs(places - complex(pose[0], pose[1])) + np.abs(looks_at - complex(own_x, own_y))

    def drawing(self) -> Iterator[tuple[GridScan, Transform]]:
        """Every scan that is kept, with its pose. The newest come last, since they show what has changed."""
        for view in self._drawing.values():
            yield view, compose(self.graph.pose(view.keyframe), view.step)

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        self.graph.add_pose(keyframe.pose)
        self._drawing[len(self), -1] = GridScan(len(self), IDENTITY, keyframe.scan)
        self.surfels.append(surfels_of(keyframe.scan))
        self._born.append(self.ties)
        self._focus = with_room(self._focus, len(self))
        self._focus[len(self) - 1] = focus_of(self.surfels[-1])
        self.settled = False
