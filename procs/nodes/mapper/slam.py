"""Builds the map from synced scans. Long jobs are generators that pause after each bounded step."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from bridges.formats.maps import MAP_FILE, map_pgm, map_png, map_yaml, tum_lines
from config.sections.mapper import Mapper
from procs.nodes.mapper.journal import AnyRecord, GridScan, OptimisedPoses, write_entry
from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.keyframer import Keyframer
from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.occupancy.insertion import Redrawer, RestFilter
from procs.nodes.mapper.pose_graph.covariance import Symmetric, diagonal
from protocol.geometry import IDENTITY, Transform, between, compose
from protocol.messages import Hint, SyncedScan
from protocol.messages.system import Facts
from protocol.node import Notice

if TYPE_CHECKING:
    from procs.nodes.mapper.localise.localiser import Localiser

HELD_SCANS = 300
NEAR = 3.0
FOUND, GUESSED = diagonal(0.06**2, 0.012**2), diagonal(1.0**2, 0.3**2)


class SlamMode:
    def __init__(self, settings: Mapper, counts: Counter[str], live: bool) -> None:
        """Unless `live`, nobody reads the grid before the end, and nobody can help a robot that is lost."""
        self.atlas, self.grid = KeyframeMap(), Grid(settings, counts)
        self.map_from_odom = IDENTITY
        self.localised = True
        self.notices: list[Notice] = []
        self._counts, self._live = counts, live
        self._keyframer = Keyframer(self.atlas, counts, settings.loop_closure)
        self._rest, self._redrawer = RestFilter(self.grid), Redrawer(self.atlas, self.grid, counts)
        self._viewed_at = 0  # ties
        self._localiser: Localiser | None = None
        self._held: deque[tuple[SyncedScan, int]] = deque(maxlen=HELD_SCANS)  # while it is not localised

    @property
    def newest(self) -> tuple[int, int]:
        return self.atlas.trajectory.newest

    def facts(self) -> Facts:
        trouble = "" if self.localised else self._localiser.detail if self._localiser else "waiting for a scan"
        return {
            "keyframes": len(self.atlas),
            "scans": len(self.atlas.trajectory),
            "localised": self.localised,
            "trouble": trouble,
        }

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        return self.atlas.take_entry(min_scans)

    def snapshot(self) -> list[bytes] | None:
        if not self.localised or self.atlas.tie is None:
            return None
        return [write_entry([record]) for record in self.atlas.records()]

    def load(self, records: Iterable[AnyRecord]) -> None:
        for record in records:
            self.atlas.apply(record)
        if not self.atlas.settled:
            finish(self.atlas.graph.optimise(10, self.atlas.graph.edge_count))
        finish(self._redrawer.redraw())
        self.map_from_odom = self.atlas.map_from_odom
        self.localised = self.atlas.tie is not None or not len(self.atlas)

    def add(self, synced: SyncedScan) -> Iterator[None]:
        atlas, number = self.atlas, len(self.atlas.trajectory)
        atlas.trajectory.add(synced, self.map_from_odom)
        if not synced.matched:
            return
        if not len(atlas):
            yield from self._begin(synced, number, IDENTITY, FOUND)
        elif self.localised and atlas.tie is not None and synced.segment == atlas.tie.segment:
            yield from self._follow(synced, number)
        else:
            yield from self._relocalise(synced, number)

    def hint(self, hint: Hint) -> bool:
        if not len(self.atlas):
            return False
        self.localised = False
        self._searcher().hint(hint.x, hint.y, hint.theta)
        return True

    def conclude(self) -> None:
        if self._held and self._localiser and self._localiser.map_from_odom:
            finish(self._rejoin(self._localiser.map_from_odom, FOUND))
        if not self.atlas.settled:
            finish(self.atlas.graph.optimise(8))
            self.atlas.add(OptimisedPoses(self.atlas.graph.poses.copy()))
            self.map_from_odom = self.atlas.map_from_odom
        finish(self._redrawer.redraw())

    def files(self) -> dict[str, bytes]:
        trajectory, occupancy = self.atlas.trajectory, self.grid.occupancy()
        times_ns, poses = trajectory.times_ns, trajectory.final(self.atlas.graph.poses)
        return {
            "map.pgm": map_pgm(occupancy),
            MAP_FILE: map_yaml(occupancy),
            "map.png": map_png(occupancy, poses if self.atlas.tie else None),
            "trajectory.tum": tum_lines(times_ns, poses),
            "live.tum": tum_lines(times_ns, trajectory.live),
        }

    def _begin(
        self, synced: SyncedScan, number: int, map_from_odom: Transform, covariance: Symmetric
    ) -> Iterator[None]:
        yield from self._keyframer.begin(synced, number, compose(map_from_odom, synced.pose.transform), covariance)
        self.map_from_odom = self.atlas.map_from_odom
        yield from self._follow(synced, number)

    def _follow(self, synced: SyncedScan, number: int) -> Iterator[None]:
        atlas, progress = self.atlas, self._keyframer.progress(synced)
        if 0.5 <= progress < 1 and self._viewed_at != atlas.ties:  # keyframes alone would draw far walls as dots
            self._viewed_at = atlas.ties
            self._keep_view(synced)
        elif progress >= 1:
            yield from self._keyframer.advance(synced, number)
            self.map_from_odom = atlas.map_from_odom
            if self._live and self._redrawer.due():
                yield from self._redrawer.redraw()
        if not self._live:
            return
        pose = compose(self.map_from_odom, synced.pose.transform)
        if self._rest.wants(synced.scan, pose):
            self.grid.paint(synced.scan, pose)
            if self._rest.still:
                self._keep_view(synced, self._rest.still)

    def _keep_view(self, synced: SyncedScan, still: int = 0) -> None:
        tie = self.atlas.tie
        assert tie is not None
        step = compose(tie.step, between(tie.odom, synced.pose.transform))
        self.atlas.add(GridScan(tie.keyframe, step, synced.scan, still))

    def _relocalise(self, synced: SyncedScan, number: int) -> Iterator[None]:
        """Nothing is painted until the robot has been found in the map; then the scans held meanwhile are added."""
        if self.localised and not self._live:
            yield from self._redrawer.redraw()
        self._counts["times_lost"] += self.localised
        self.localised, localiser = False, self._searcher()
        if self._held and self._held[-1][0].segment != synced.segment:
            self._held.clear()
            localiser.reset()
        self._held.append((synced, number))
        localiser.observe(synced.scan, synced.pose.transform)
        while localiser.busy:
            yield
            localiser.work()
        found, odom = localiser.map_from_odom, synced.pose.transform
        if self._live or self.atlas.tie is None:
            if found is not None:
                yield from self._rejoin(found, FOUND)
        # A log's robot has seldom been carried, and is often in new space: a far place must go on fitting.
        elif found is not None and math.dist(compose(found, odom)[:2], compose(self.map_from_odom, odom)[:2]) < NEAR:
            yield from self._rejoin(found, FOUND)
        elif len(self._held) == HELD_SCANS:
            if found is None:
                text = f"Lost at scan {self._held[0][1] + 1}: the rest is joined on by a guess"
                self.notices.append(Notice(text, warning=True))
            yield from self._rejoin(found or self.map_from_odom, FOUND if found else GUESSED)

    def _rejoin(self, map_from_odom: Transform, covariance: Symmetric) -> Iterator[None]:
        yield from self._begin(*self._held.popleft(), map_from_odom, covariance)
        while self._held:
            yield
            yield from self._follow(*self._held.popleft())
        self.localised, self._localiser = True, None

    def _searcher(self) -> "Localiser":
        from procs.nodes.mapper.localise.localiser import Localiser

        if self._localiser is None:
            self._localiser = Localiser(self.grid.occupancy(), self._counts)
        return self._localiser


def finish(job: Iterator[None]) -> None:
    for _ in job:
        pass
