"""Everything that the journal holds: keyframes, the graph that joins them, and the robot's anchors in it."""

from bisect import bisect_right
from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from procs.nodes.mapper import journal
from procs.nodes.mapper.journal import Anchor, AnyRecord, Edge, GridScan, Keyframe
from procs.nodes.mapper.journal_writer import JournalWriter
from procs.nodes.mapper.occupancy.drawing import Drawing
from procs.nodes.mapper.packed_scan import packed, unpacked
from procs.nodes.mapper.pose_graph.covariance import diagonal
from procs.nodes.mapper.pose_graph.graph import PoseGraph, with_room
from procs.nodes.mapper.trajectory import Trajectory
from procs.scan_matching.surfels import surfels_of
from protocol.geometry import IDENTITY, Transform, between, compose, invert
from protocol.messages import LidarScan

FOCUS_RANGE = 5.0  # m
# A keyframe's age is counted in anchors, which come every 0.6 m or 40°.
RECENT = 8  # the `pose` node has already matched with younger ones
ESTABLISHED = 200  # older ones stand for their place for good
REVISIT_WEIGHT = 2  # of a view from an established keyframe, so that changes outweigh its own scan
BRIDGE = diagonal(0.03**2, 0.01**2)  # of an edge that stands in for one lost from the journal
_NO_BEAMS = np.zeros(0, np.float32)
_NO_SCAN = LidarScan(0, _NO_BEAMS, _NO_BEAMS, np.zeros(0, np.uint8), _NO_BEAMS, 1.0)


def focus_of(surfels: np.ndarray) -> tuple[float, float]:
    """The middle of what a scan shows nearby. Two scans overlap when theirs are close."""
    points = surfels[:, :2]
    weights = np.minimum(1.0, FOCUS_RANGE / np.hypot(points[:, 0], points[:, 1] + 1e-6))
    x, y = (weights @ points).tolist()
    return x / max(len(points), 1), y / max(len(points), 1)


class KeyframeMap:
    """It changes only through records, so a journal gives the same map again."""

    def __init__(self, bounded: bool = False) -> None:
        """`bounded` is for a robot, whose trajectory must not grow for ever."""
        self.trajectory, self.writer = Trajectory(bounded), JournalWriter()
        self.anchors = 0  # how many there have been
        self.image: journal.SavedImage | None = None
        self._bounded = bounded
        self._clear()

    def _clear(self) -> None:
        self.graph, self.drawing = PoseGraph(), Drawing()
        self.surfels: list[np.ndarray] = []
        self.anchor: Anchor | None = None  # the robot's latest
        self.inherited = 0  # how many keyframes come from earlier runs
        self.settled = True  # the poses are a finished map's
        self._born: list[int] = []  # how many anchors there were before each keyframe
        self._focus = np.zeros(64, complex)
        self._lost: list[int] = []

    def __len__(self) -> int:
        return len(self.surfels)

    @property
    def map_from_odom(self) -> Transform:
        if self.anchor is None:
            return IDENTITY
        return compose(self.pose_of(self.anchor), invert(self.anchor.odom))

    @property
    def first_recent(self) -> int:
        return bisect_right(self._born, self.anchors - RECENT)

    def is_established(self, keyframe: int) -> bool:
        return self._born[keyframe] <= self.anchors - ESTABLISHED

    def pose_of(self, item: Keyframe | GridScan | Anchor) -> Transform:
        if isinstance(item, Keyframe):
            return self.graph.pose(item.index or 0)
        return compose(self.graph.pose(item.keyframe), item.step)

    def add(self, record: AnyRecord) -> None:
        self.apply(record)
        if isinstance(record, GridScan):
            self.writer.add_later(record)
        else:
            self.writer.add(record)

    def add_keyframe(self, scan: LidarScan, pose: Transform, surfels: np.ndarray, focus: tuple[float, float]) -> int:
        """As `add` does, for a scan whose surfels are at hand. Returns its index."""
        self._append(record := Keyframe(packed(scan), pose, len(self)), surfels, focus)
        self.writer.add(record)
        return len(self) - 1

    def add_view(self, keyframe: int, step: Transform, scan: LidarScan, still: int = 0, stage: int = 0) -> None:
        weight = REVISIT_WEIGHT if self.is_established(keyframe) else 1
        self.add(GridScan(keyframe, step, packed(scan), still, weight, stage))

    def apply(self, record: AnyRecord) -> None:
        match record:
            case Anchor():
                self._fill_to(record.keyframe + 1)
                self.anchor, self.anchors = record, self.anchors + 1
                self.trajectory.apply(record)
            case Edge():
                self._fill_to(max(record.first, record.second) + 1)
                self.graph.add_edge(record)
            case GridScan():
                self._fill_to(record.keyframe + 1)
                self.drawing.put(
                    record if isinstance(record.scan, bytes) else replace(record, scan=packed(record.scan))
                )
            case Keyframe():
                self._fill_to(record.index or 0)
                surfels = surfels_of(unpacked(record.scan))
                self._append(replace(record, scan=packed(record.scan), index=len(self)), surfels, focus_of(surfels))
            case journal.TrajectoryChunk():
                self.trajectory.apply(record)
            case journal.AnchorChunk():
                self._fill_to(int(record.numbers[2::3].max(initial=-1)) + 1)
                self.trajectory.apply(record)
            case journal.OptimisedPoses():
                self._fill_to(len(record.poses))
                self.graph.set_poses(record.poses)
                self.settled = record.final
            case journal.EdgesRemoved():
                self.graph.remove_edges(record.ends)
            case journal.StrokeAdded() | journal.ImageEdit():
                self.drawing.put(record)
            case journal.StrokeRemoved():
                self.drawing.remove(record)
            case journal.SavedImage():
                self.image = record
            case journal.Resumed():
                self.trajectory, self.anchor, self.inherited = Trajectory(self._bounded), None, len(self)
                self.anchors += ESTABLISHED
                self.drawing.mark_as_inherited()
            case journal.Discarded():
                self._clear()
                self.trajectory.forget_anchors()

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        return self.writer.take_entry(self.trajectory, min_scans)

    def mend(self) -> None:
        """Joins the graph up again round keyframes that a damaged journal has lost. They keep a pose and no scan."""
        graph, edges = self.graph, self.graph.edges() if self._lost else []
        for lost in reversed(self._lost):
            onward = next((edge for edge in edges if edge.first == lost), None)
            if onward and not self.settled:
                graph.poses[lost] = compose(graph.pose(onward.second), invert(onward.step))
        for lost in self._lost:
            if lost and graph.part_of[lost] == lost:
                graph.add_edge(Edge(lost - 1, lost, between(graph.pose(lost - 1), graph.pose(lost)), BRIDGE))
        self._lost = []

    def entries(self, image: journal.SavedImage | None) -> list[list[AnyRecord]]:
        """The fewest records that give this map, without the robot's track. Each keyframe goes with its edges."""
        edges = defaultdict(list)
        for edge in self.graph.edges():
            edges[max(edge.first, edge.second)].append(edge)
        entries: list[list[AnyRecord]] = [
            [replace(item, pose=self.pose_of(item)), *edges[item.index or 0]] if isinstance(item, Keyframe) else [item]
            for item in self.drawing
        ]
        entries.append([journal.OptimisedPoses(self.graph.poses.copy(), self.settled)])
        return [*entries, [image]] if image else entries

    def near(self, pose: Transform, radius: float, before: int | None = None) -> np.ndarray:
        """The keyframes within this distance, of all or of those with a lower index than `before`."""
        poses = self.graph.poses[:before]
        return np.flatnonzero((poses[:, 0] - pose[0]) ** 2 + (poses[:, 1] - pose[1]) ** 2 < radius**2)

    def unlikeness(self, keyframes: np.ndarray, pose: Transform, focus: tuple[float, float]) -> np.ndarray:
        """How far, in metres, each keyframe's view is from that of a scan at this pose."""
        poses = self.graph.poses[keyframes]
        places = poses[:, 0] + 1j * poses[:, 1]
        looks_at = places + self._focus[keyframes] * np.exp(1j * poses[:, 2])
        own_x, own_y, _ = compose(pose, (*focus, 0.0))
        return np.abs(places - complex(pose[0], pose[1])) + np.abs(looks_at - complex(own_x, own_y))

    def _append(self, keyframe: Keyframe, surfels: np.ndarray, focus: tuple[float, float]) -> None:
        self.graph.add_pose(keyframe.pose)
        self.drawing.put(keyframe)
        self.surfels.append(surfels)
        self._born.append(self.anchors)
        self._focus = with_room(self._focus, len(self))
        self._focus[len(self) - 1] = complex(*focus)
        self.settled = False

    def _fill_to(self, count: int) -> None:
        while (index := len(self.surfels)) < count:
            self._lost.append(index)
            pose = self.graph.pose(index - 1) if index else IDENTITY
            self._append(Keyframe(_NO_SCAN, pose, index), surfels_of(_NO_SCAN), (0.0, 0.0))
