"""The mapper's work in a ROS map, which is used and never changed."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from bridges.formats.maps import OccupancyMap, Remark, read_ros_map
from procs.nodes.mapper import journal
from procs.nodes.mapper.files import ModeOutputs
from procs.nodes.mapper.journal import Anchor, AnyRecord, GridScan, write_entry
from procs.nodes.mapper.journal_writer import JournalWriter
from procs.nodes.mapper.localise.localiser import Localiser
from procs.nodes.mapper.localise.scan_accumulator import has_moved
from procs.nodes.mapper.localise.static_layer import StaticMapLayer
from procs.nodes.mapper.occupancy.drawing import Drawing
from procs.nodes.mapper.occupancy.insertion import RestFilter, draw, draw_strokes
from procs.nodes.mapper.packed_scan import packed
from procs.nodes.mapper.pose_graph.covariance import ZERO
from procs.nodes.mapper.trajectory import Trajectory
from procs.nodes.mapper.verdict import MapVerdict
from protocol.config.sections.mapper import Mapper
from protocol.geometry import IDENTITY, Transform, between, compose, invert
from protocol.messages import Hint, Stroke, SyncedScan
from protocol.messages.system import Facts
from protocol.node import Notice

_VIEW_SPACING_M = 0.75  # one scan is kept from each square of this size, for after a restart
_BODY_M = 0.1
_DOOR_M = 0.6  # so much of a saved wall must be seen through, within as far of one spot, to be worth a warning
_OPENINGS_EVERY = 100  # scans
_OPENING_SAMPLES = 300  # cells


class LocalisationMode(ModeOutputs):
    """Anchors and views are relative to keyframe 0, which here is the map's own frame."""

    is_apart = False

    def __init__(self, path: Path, settings: Mapper, counts: Counter[str], live: bool) -> None:
        self._saved, self._live = read_ros_map(path), live
        self.notices = [Notice(text, warning=True) for text in self._saved.warnings]
        self.grid, self.trajectory = StaticMapLayer(self._saved, settings, counts), Trajectory(bounded=live)
        self.map_from_odom = IDENTITY
        self._localiser, self._rest = Localiser(self._saved, counts), RestFilter(self.grid)
        self._drawing, self._writer = Drawing(), JournalWriter()
        self._anchor: Anchor | None = None
        self._odom_segment: int | None = None
        self._segment = 0  # changes whenever the robot is lost, so that one fix is not blended with the next
        self._told_of_opening = False

    @property
    def localised(self) -> bool:
        return self._localiser.map_from_odom is not None

    @property
    def edition(self) -> object:
        return ()

    def facts(self) -> Facts:
        return {
            "scans": len(self.trajectory),
            "localised": self.localised,
            "trouble": self._localiser.detail,
            "agreement": round(self._localiser.agreement, 2),
        }

    def load(self, records: Iterable[AnyRecord]) -> None:
        for record in records:
            self._apply(record)
        for _ in self._redraw():
            pass
        if anchor := self._anchor:
            self._segment, self.map_from_odom = anchor.segment + 1, compose(anchor.step, invert(anchor.odom))
            self._localiser.suggest(self.map_from_odom)

    def add(self, synced: SyncedScan) -> Iterator[None]:
        localiser, odom, number = self._localiser, synced.pose.transform, len(self.trajectory)
        if self._odom_segment not in (None, synced.segment):
            localiser.reset()
            self._segment += 1
        self._odom_segment, was_localised = synced.segment, self.localised
        if synced.matched:
            localiser.observe(synced.scan, odom)
        self._segment += was_localised and not self.localised
        self.trajectory.add(msgspec.structs.replace(synced, segment=self._segment), self.map_from_odom)
        # A search that only checks a doubt gets one step a scan, so that corrections keep coming.
        localiser.work()
        while localiser.busy and not self.localised:
            yield
            localiser.work()
        if localiser.map_from_odom is not None and synced.matched:
            self._follow(synced, number, localiser.map_from_odom)
        if self._live and number % _OPENINGS_EVERY == 0 and not self._told_of_opening and (opening := self._opening()):
            self._told_of_opening = True
            self.notices.append(Notice(opening.text, warning=True))

    def annotate(self, strokes: Iterable[Stroke]) -> Iterator[None]:
        changes = self._drawing.changes_for(strokes)
        for change in changes:
            self._add(change)
        if changes:
            if not draw_strokes(self.grid, changes):
                yield from self._redraw()
            self._rest.reset()

    def hint(self, hint: Hint) -> bool:
        self._segment += self.localised
        self._localiser.hint(hint.x, hint.y, hint.theta)
        return True

    def search_again(self) -> None:
        self._segment += self.localised
        self._localiser.reset()
        self._localiser.suggest(self.map_from_odom)

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        return self._writer.take_entry(self.trajectory, min_scans)

    def compact_journal(self) -> list[bytes]:
        self._writer.clear()
        records = [*self._drawing, *self.trajectory.records(), *([self._anchor] if self._anchor else [])]
        return [write_entry([record]) for record in records]

    def snapshot(self) -> list[bytes] | None:
        return [] if self.localised else None

    def conclude(self) -> None:
        if self._anchor is None and len(self.trajectory):
            text = "The robot never found its place in the saved map, so its track is in a frame of its own"
            self.notices.append(Notice(text, warning=True))

    def judge(self) -> MapVerdict:
        return MapVerdict([opening] if (opening := self._opening()) else [])

    def saved_map(self, for_run_folder: bool) -> OccupancyMap:
        return self._saved

    def track(self) -> tuple[np.ndarray, bool]:
        return self.trajectory.final(np.zeros((1, 3))), self._anchor is not None

    def _opening(self) -> Remark | None:
        """The widest place where beams pass through a wall that stays in the map."""
        cells = self.grid.seen_through()
        stride = 1 + len(cells) // _OPENING_SAMPLES
        cells = cells[::stride]
        neighbours = (np.hypot(*(cells[:, None] - cells).T) < _DOOR_M).sum(axis=0) * stride
        if neighbours.max(initial=0) * self.grid.resolution < _DOOR_M:
            return None
        x, y = cells[neighbours.argmax()].tolist()
        text = (
            f"The lidar sees through the saved map's wall at x {x:z.1f}, y {y:z.1f}. It stays, since it may be glass or"
            " drawn by hand. If it is an open door, erase it on the dashboard or paint it white in the image"
        )
        return Remark(text, (x, y))

    def _follow(self, synced: SyncedScan, number: int, map_from_odom: Transform) -> None:
        odom, anchor = synced.pose.transform, self._anchor
        pose, self.map_from_odom = compose(map_from_odom, odom), map_from_odom
        if anchor is None or anchor.segment != self._segment or has_moved(between(anchor.step, pose)):
            self._add(Anchor(number, 0, pose, ZERO, odom, self._segment, synced.slack))
        if not self._live or self._localiser.doubting:
            return
        if not self._drawing.has(_spot(pose)):
            self._add(GridScan(0, pose, packed(synced.scan)))
        if self._rest.wants(synced.scan, pose):
            self.grid.paint(synced.scan, pose)

    def _redraw(self) -> Iterator[None]:
        return draw(self.grid, self._drawing, lambda item: item.step if isinstance(item, GridScan) else None)

    def _add(self, record: AnyRecord) -> None:
        self._apply(record)
        self._writer.add(record)

    def _apply(self, record: AnyRecord) -> None:
        match record:
            case Anchor():
                if self._anchor is None or self._anchor.segment != record.segment:
                    self.grid.stand_at(record.step, _BODY_M)
                self.trajectory.apply(record)
                self._anchor = record
            case journal.TrajectoryChunk() | journal.AnchorChunk():
                self.trajectory.apply(record)
            case GridScan():
                self._drawing.put(record, _spot(record.step))
            case journal.StrokeAdded():
                self._drawing.put(record)
            case journal.StrokeRemoved():
                self._drawing.remove(record)


def _spot(pose: Transform) -> tuple[int, int]:
    return math.floor(pose[0] / _VIEW_SPACING_M), math.floor(pose[1] / _VIEW_SPACING_M)
