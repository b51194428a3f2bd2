"""Builds the map from synced scans. Long jobs are generators that pause after each bounded step."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bridges.formats.maps import OccupancyMap
from procs.nodes.mapper import journal
from procs.nodes.mapper.files import ModeOutputs
from procs.nodes.mapper.image_edits import RunImage, saved_image
from procs.nodes.mapper.journal import AnyRecord, GridScan, Keyframe, write_entry
from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.keyframer import Keyframer
from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.occupancy.insertion import Redrawer, RestFilter, draw, draw_strokes
from procs.nodes.mapper.packed_scan import unpacked
from procs.nodes.mapper.pose_graph.covariance import Symmetric, diagonal
from procs.nodes.mapper.trajectory import Trajectory
from procs.nodes.mapper.verdict import MapVerdict, judge_map
from protocol.config.sections.mapper import Mapper
from protocol.geometry import IDENTITY, Transform, between, compose
from protocol.grid import DRAWN
from protocol.messages import Hint, Stroke, SyncedScan
from protocol.messages.system import Facts
from protocol.node import Notice

if TYPE_CHECKING:
    from procs.nodes.mapper.localise.localiser import Localiser

STAGES = 3  # of the way to the next anchor. A scan is kept from each, since keyframes alone draw far walls as dots
LOADING_STEPS, FINAL_STEPS = 10, 8  # of Gauss-Newton
FOUND = diagonal(0.06**2, 0.012**2)  # the covariance of a pose that the localiser has found

# A robot that is lost. Its scans are held while it is looked for, and then begin a new part of the map.
HELD_SCANS, HELD_SCANS_LIVE, FEWEST_FOR_A_PART = 300, 100, 10
NEAR = 3.0  # m from where odometry has it
MAX_PARTS_LIVE = 8
CONFLICT = 0.15  # the share of a scan's returns on another part's floor that puts its own part in the way
GAP_LIVE, GAP_FINAL = 10.0, 1.0  # metres between unjoined parts
# A false start is a map of one place that was seen only briefly, or that is too small to stand in.
FALSE_START_KEYFRAMES, FALSE_START_SCANS, FALSE_START_RANGE = 2, 100, 0.4


class SlamMode(ModeOutputs):
    def __init__(self, settings: Mapper, counts: Counter[str], live: bool, image: RunImage | None = None) -> None:
        """Unless `live`, nobody reads the grid before the end, and nobody can help a robot that is lost.

        `image` is that of the earlier run whose journal is to be loaded.
        """
        self.keyframes, self.grid = KeyframeMap(bounded=live), Grid(settings, counts)
        self.map_from_odom = IDENTITY
        self.localised = True
        self.notices: list[Notice] = []
        self._settings, self._counts, self._live, self._image = settings, counts, live, image
        self._keyframer = Keyframer(self.keyframes, counts, settings.loop_closure)
        self._rest, self._redrawer = RestFilter(self.grid), Redrawer(self.keyframes, self.grid, counts)
        self._stage = 0
        self._localiser: Localiser | None = None
        self._held: deque[tuple[SyncedScan, int]] = deque(maxlen=HELD_SCANS)  # with their numbers

    @property
    def trajectory(self) -> Trajectory:
        return self.keyframes.trajectory

    @property
    def is_apart(self) -> bool:
        graph, anchor = self.keyframes.graph, self.keyframes.anchor
        return len(graph.parts) > 1 and anchor is not None and bool(graph.part_of[anchor.keyframe])

    @property
    def edition(self) -> object:
        return len(self.keyframes), tuple(self.keyframes.drawing.strokes)

    def facts(self) -> Facts:
        trouble = "" if self.localised else self._localiser.detail if self._localiser else "waiting for a scan"
        if self._localiser and self._localiser.is_off_the_map and self.keyframes.anchor:
            trouble = "it is in a place that it has not mapped"
        return {
            "keyframes": len(self.keyframes),
            "scans": len(self.trajectory),
            "localised": self.localised,
            "trouble": trouble,
            "parts": len(self.keyframes.graph.parts),
        }

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        return self.keyframes.take_entry(min_scans)

    def compact_journal(self) -> list[bytes]:
        keyframes = self.keyframes
        keyframes.writer.clear()
        own_run = [journal.Resumed(), *self.trajectory.records(), *([keyframes.anchor] if keyframes.anchor else [])]
        return [*map(write_entry, keyframes.entries(keyframes.image)), *(write_entry([record]) for record in own_run)]

    def snapshot(self) -> list[bytes] | None:
        if not self.localised or self.keyframes.anchor is None:
            return None
        return list(map(write_entry, self.keyframes.entries(saved_image(self.grid.occupancy()))))

    def load(self, records: Iterable[AnyRecord]) -> None:
        keyframes = self.keyframes
        for record in records:
            keyframes.apply(record)
        keyframes.mend()
        if not keyframes.settled:
            finish(keyframes.graph.optimise(LOADING_STEPS, keyframes.graph.edge_count))
        finish(self._redrawer.redraw())
        if self._image and not len(self.trajectory):
            self._take_edits(self._image)
        self.map_from_odom, self._image = keyframes.map_from_odom, None
        self.localised = keyframes.anchor is not None or not len(keyframes)

    def add(self, synced: SyncedScan) -> Iterator[None]:
        keyframes = self.keyframes
        number, anchor = len(keyframes.trajectory), keyframes.anchor
        keyframes.trajectory.add(synced, self.map_from_odom)
        if not synced.matched:
            return
        if self.localised and anchor is not None and synced.segment == anchor.segment:
            yield from self._follow(synced, number)
        elif not len(keyframes) or (self.localised and self._discard_false_start()):
            yield from self._begin(synced, number, IDENTITY, None)
        else:
            yield from self._relocalise(synced, number)

    def annotate(self, strokes: Iterable[Stroke]) -> Iterator[None]:
        changes = self.keyframes.drawing.changes_for(strokes)
        for change in changes:
            self.keyframes.add(change)
        if changes and self._live:
            if not draw_strokes(self.grid, changes):
                yield from self._redrawer.redraw()
            self._rest.reset()

    def hint(self, hint: Hint) -> bool:
        if not len(self.keyframes):
            return False
        self.localised = False
        self._searcher().hint(hint.x, hint.y, hint.theta)
        return True

    def search_again(self) -> None:
        self._counts["times_lost"] += self.localised
        self.localised = False
        self._searcher().suggest(self.map_from_odom)

    def conclude(self) -> None:
        keyframes = self.keyframes
        finish(self._place_held_scans())
        if not keyframes.settled:
            finish(keyframes.graph.optimise(FINAL_STEPS))
            if len(keyframes.graph.parts) > 1:
                self._keyframer.layout.set_aside(GAP_FINAL, self._parts_in_the_way())
            keyframes.add(journal.OptimisedPoses(keyframes.graph.poses.copy()))
            self.map_from_odom = keyframes.map_from_odom
        finish(self._redrawer.redraw())

    def judge(self) -> MapVerdict:
        return judge_map(self.keyframes, self.grid)

    def saved_map(self, for_run_folder: bool) -> OccupancyMap:
        grid = self.grid.occupancy()
        if for_run_folder:
            self.keyframes.add(saved_image(grid))
        edited = any(isinstance(item, journal.ImageEdit) for item in self.keyframes.drawing)
        return replace(grid, as_measured=not edited and not (grid.cells == DRAWN).any())

    def track(self) -> tuple[np.ndarray, bool]:
        return self.trajectory.final(self.keyframes.graph.poses), self.keyframes.anchor is not None

    def _take_edits(self, image: RunImage) -> None:
        if edit := image.edit_of(self.keyframes.image, self.grid.occupancy()):
            self.keyframes.add(edit)
            self.grid.apply_edit(edit)
            text = f"map.pgm was edited: {len(edit.walls)} cells of wall and {len(edit.floor)} of floor join the map"
            self.notices.append(Notice(text))
        if image.problem:
            self.notices.append(Notice(image.problem, warning=True))

    def _begin(
        self, synced: SyncedScan, number: int, map_from_odom: Transform, covariance: Symmetric | None
    ) -> Iterator[None]:
        yield from self._keyframer.begin(synced, number, compose(map_from_odom, synced.pose.transform), covariance)
        yield from self._after_anchoring()
        self._rest.reset()
        yield from self._follow(synced, number)

    def _follow(self, synced: SyncedScan, number: int) -> Iterator[None]:
        stage = int(STAGES * self._keyframer.progress(synced))
        if stage >= STAGES:
            yield from self._keyframer.advance(synced, number)
            yield from self._after_anchoring()
        elif stage > self._stage:
            self._stage = stage
            self._keep_view(synced, stage=stage)
        if not self._live:
            return
        pose = compose(self.map_from_odom, synced.pose.transform)
        if self._rest.wants(synced.scan, pose):
            self.grid.paint(synced.scan, pose)
            if self._rest.still:
                self._keep_view(synced, self._rest.still)

    def _after_anchoring(self) -> Iterator[None]:
        if self._live and len(self.keyframes.graph.parts) > 1:
            self._keyframer.layout.set_aside(GAP_LIVE)
        self.map_from_odom, self._stage = self.keyframes.map_from_odom, 0
        if self._live and self._redrawer.due():
            yield from self._redrawer.redraw()

    def _keep_view(self, synced: SyncedScan, still: int = 0, stage: int = 0) -> None:
        anchor = self.keyframes.anchor
        assert anchor is not None
        step = compose(anchor.step, between(anchor.odom, synced.pose.transform))
        self.keyframes.add_view(anchor.keyframe, step, synced.scan, still, stage)

    def _discard_false_start(self) -> bool:
        """As when the lidar started in somebody's hands, or was carried to the robot."""
        keyframes = self.keyframes
        if keyframes.inherited or len(keyframes) > FALSE_START_KEYFRAMES or keyframes.drawing.strokes:
            return False
        ranges = np.hypot(*np.concatenate(keyframes.surfels)[:, :2].T)
        if len(self.trajectory) > FALSE_START_SCANS and ranges.size and np.median(ranges) > FALSE_START_RANGE:
            return False
        self._counts["false_starts"] += 1
        keyframes.add(journal.Discarded())
        self._keyframer = Keyframer(keyframes, self._counts, self._settings.loop_closure)
        finish(self._redrawer.redraw())
        return True

    def _relocalise(self, synced: SyncedScan, number: int) -> Iterator[None]:
        """Nothing is painted until the robot has been found in the map, or given a new part of it."""
        if self._held and self._held[-1][0].segment != synced.segment:
            yield from self._place_held_scans()
            self._held.clear()
            if self._localiser:
                self._localiser.reset()
        if self.localised and not self._live:
            yield from self._redrawer.redraw()
        self._counts["times_lost"] += self.localised

        # Hold the scan, and search the map.
        self.localised, localiser = False, self._searcher()
        self._held.append((synced, number))
        localiser.observe(synced.scan, synced.pose.transform)
        while localiser.busy:
            yield
            localiser.work()

        # Go on where it was found or, after long enough, in a new part.
        if (found := localiser.map_from_odom) is not None and self._is_believable(found, synced):
            yield from self._rejoin(found, FOUND)
        elif self._is_lost_for_good(localiser):
            yield from self._rejoin(found or self.map_from_odom, FOUND if found else None)

    def _is_believable(self, map_from_odom: Transform, synced: SyncedScan) -> bool:
        """A log's robot has seldom been carried, and is often in new space, so a far place must go on fitting."""
        found, expected = (compose(each, synced.pose.transform) for each in (map_from_odom, self.map_from_odom))
        return self._live or self.keyframes.anchor is None or math.dist(found[:2], expected[:2]) < NEAR

    def _is_lost_for_good(self, localiser: "Localiser") -> bool:
        """A robot gets a new part only if it is surely nowhere in the old map, and was in that map before."""
        if self.keyframes.anchor is None:
            return False
        if not self._live:
            return len(self._held) == HELD_SCANS
        has_room = len(self.keyframes.graph.parts) < MAX_PARTS_LIVE
        return has_room and len(self._held) >= HELD_SCANS_LIVE and localiser.is_off_the_map

    def _place_held_scans(self) -> Iterator[None]:
        """No more will follow them. Those of a log are kept even if they were not found in the map."""
        found = self._localiser.map_from_odom if self._localiser else None
        if self._held and found:
            yield from self._rejoin(found, FOUND)
        elif len(self._held) >= FEWEST_FOR_A_PART and not self._live and self.keyframes.anchor:
            yield from self._rejoin(self.map_from_odom, None)

    def _rejoin(self, map_from_odom: Transform, covariance: Symmetric | None) -> Iterator[None]:
        """Adds the held scans to the map or, with no covariance, to a new part of it."""
        if covariance is None:
            self._counts["parts_begun"] += 1
            text = "Lost: mapping this place apart from the old map, to join them if they meet"
            self.notices.append(Notice(text, warning=self._live))
        yield from self._begin(*self._held.popleft(), map_from_odom, covariance)
        while self._held:
            yield
            yield from self._follow(*self._held.popleft())
        self.localised, self._localiser = True, None

    def _parts_in_the_way(self) -> list[int]:
        """A log's unjoined part stays where odometry has it, unless it contradicts the first part there."""
        keyframes, graph = self.keyframes, self.keyframes.graph
        if self._live:
            return graph.parts[1:]

        def part_of(item: Keyframe | GridScan) -> int:
            return int(graph.part_of[item.keyframe if isinstance(item, GridScan) else item.index])

        finish(draw(self.grid, keyframes.drawing, lambda item: None if part_of(item) else keyframes.pose_of(item)))
        scans = (item for item in keyframes.drawing if isinstance(item, Keyframe) and part_of(item))
        return sorted(
            {
                part_of(item)
                for item in scans
                if self.grid.conflict(unpacked(item.scan), keyframes.pose_of(item)) > CONFLICT
            }
        )

    def _searcher(self) -> "Localiser":
        from procs.nodes.mapper.localise.localiser import Localiser

        if self._localiser is None:
            grid = self.grid.occupancy()
            measured = np.where(grid.cells == DRAWN, np.int8(0), grid.cells)  # beams pass through drawn walls
            self._localiser = Localiser(replace(grid, cells=measured), self._counts)
        return self._localiser


def finish(job: Iterator[None]) -> None:
    for _ in job:
        pass
