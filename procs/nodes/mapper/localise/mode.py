"""The mapper's work in a ROS map, which is used and never changed."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from bridges.formats.maps import MAP_FILE, map_pgm, map_png, map_yaml, read_ros_map, tum_lines
from config.sections.mapper import Mapper
from procs.nodes.mapper.journal import Anchor, AnyRecord, GridScan, TrajectoryChunk, write_entry
from procs.nodes.mapper.localise.localiser import Localiser
from procs.nodes.mapper.localise.scan_accumulator import has_moved
from procs.nodes.mapper.localise.static_layer import StaticMapLayer
from procs.nodes.mapper.occupancy.insertion import RestFilter
from procs.nodes.mapper.pose_graph.covariance import ZERO
from procs.nodes.mapper.trajectory import Trajectory
from protocol.geometry import IDENTITY, Transform, between, compose, invert
from protocol.messages import Hint, SyncedScan
from protocol.messages.system import Facts
from protocol.node import Notice

_VIEW_SPACING_M = 0.75
_BODY_M = 0.1


class LocalisationMode:
    """Ties and views are to keyframe 0, which here is the map's own frame."""

    def __init__(self, path: Path, settings: Mapper, counts: Counter[str], live: bool) -> None:
        self._saved, self._live = read_ros_map(path), live
        self.notices = [Notice(text, warning=True) for text in self._saved.warnings]
        self.grid = StaticMapLayer(self._saved, settings, counts)
        self.map_from_odom = IDENTITY
        self._localiser, self._rest = Localiser(self._saved, counts), RestFilter(self.grid)
        self._trajectory = Trajectory()
        self._unwritten: list[AnyRecord] = []
        self._viewed: set[tuple[int, int]] = set()
        self._tie: Anchor | None = None
        self._odom_segment: int | None = None
        self._segment = 0  # changes whenever the robot is lost, so that one fix is not blended with the next

    @property
    def localised(self) -> bool:
        return self._localiser.map_from_odom is not None

    @property
    def newest(self) -> tuple[int, int]:
        return self._trajectory.newest

    def facts(self) -> Facts:
        return {
            "scans": len(self._trajectory),
            "localised": self.localised,
            "trouble": self._localiser.detail,
            "agreement": round(self._localiser.agreement, 2),
        }

    def load(self, records: Iterable[AnyRecord]) -> None:
        for record in records:
            self._apply(record)
        if self._tie is not None:
            self._segment, self.map_from_odom = self._tie.segment + 1, compose(self._tie.step, invert(self._tie.odom))
            self._localiser.suggest(self.map_from_odom)

    def add(self, synced: SyncedScan) -> Iterator[None]:
        localiser, odom, number = self._localiser, synced.pose.transform, len(self._trajectory)
        if self._odom_segment not in (None, synced.segment):
            localiser.reset()
            self._segment += 1
        self._odom_segment, was_localised = synced.segment, self.localised
        if synced.matched:
            localiser.observe(synced.scan, odom)
        self._segment += was_localised and not self.localised
        self._trajectory.add(msgspec.structs.replace(synced, segment=self._segment), self.map_from_odom)
        # A search that only checks a doubt gets one step a scan, so that corrections keep coming.
        localiser.work()
        while localiser.busy and not self.localised:
            yield
            localiser.work()
        if localiser.map_from_odom is not None and synced.matched:
            self._follow(synced, number, localiser.map_from_odom)

    def hint(self, hint: Hint) -> bool:
        self._segment += self.localised
        self._localiser.hint(hint.x, hint.y, hint.theta)
        return True

    def snapshot(self) -> list[bytes] | None:
        return [] if self.localised else None

    def conclude(self) -> None:
        if self._tie is None and len(self._trajectory):
            text = "The robot never found its place in the saved map, so its track is in a frame of its own"
            self.notices.append(Notice(text, warning=True))

    def files(self) -> dict[str, bytes]:
        times_ns, poses = self._trajectory.times_ns, self._trajectory.final(np.zeros((1, 3)))
        return {
            "map.pgm": map_pgm(self._saved),
            MAP_FILE: map_yaml(self._saved),
            "map.png": map_png(self._saved, poses if self._tie else None),
            "trajectory.tum": tum_lines(times_ns, poses),
            "live.tum": tum_lines(times_ns, self._trajectory.live),
        }

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        if not self._unwritten and self._trajectory.unjournalled <= min_scans:
            return None
        records, self._unwritten = self._unwritten, []
        return write_entry([self._trajectory.take_track(), *records])

    def _follow(self, synced: SyncedScan, number: int, map_from_odom: Transform) -> None:
        odom, tie = synced.pose.transform, self._tie
        pose, self.map_from_odom = compose(map_from_odom, odom), map_from_odom
        if tie is None or tie.segment != self._segment or has_moved(between(tie.step, pose)):
            self._add(Anchor(number, 0, pose, ZERO, odom, self._segment, synced.slack))
        if not self._live or self._localiser.doubting:
            return
        if _spot(pose) not in self._viewed:
            self._add(GridScan(0, pose, synced.scan))
        elif self._rest.wants(synced.scan, pose):
            self.grid.paint(synced.scan, pose)

    def _add(self, record: AnyRecord) -> None:
        self._apply(record)
        self._unwritten.append(record)

    def _apply(self, record: AnyRecord) -> None:
        if isinstance(record, TrajectoryChunk):
            self._trajectory.restore(record)
        elif isinstance(record, Anchor):
            if self._tie is None or self._tie.segment != record.segment:
                self.grid.stand_at(record.step, _BODY_M)
            self._trajectory.tie(record)
            self._tie = record
        elif isinstance(record, GridScan):
            self._viewed.add(_spot(record.step))
            self.grid.paint(record.scan, record.step)


def _spot(pose: Transform) -> tuple[int, int]:
    return math.floor(pose[0] / _VIEW_SPACING_M), math.floor(pose[1] / _VIEW_SPACING_M)
