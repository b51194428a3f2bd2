"""Decides which scans go into the grid, and draws it again when the graph has moved under it."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.occupancy.log_odds import HIGHEST, MISS
from procs.nodes.mapper.trajectory import wrap_all
from protocol.geometry import Transform, wrap
from protocol.messages import LidarScan

STEP, TURN = 0.05, 0.05  # less motion than this is rest
SETTLING_SCANS = HIGHEST // MISS  # painted after coming to rest or a change: enough to clear a wall
LOOK_EVERY = 5  # scans, at rest
STILLS = 4  # of those are kept, and stand for them all when the grid is redrawn
KEEP_EVERY = 100  # scans at least, so that passers-by do not fill the journal
NEWS_SHARE, MIN_NEWS = 0.012, 4
LEVER = 4.0
REDRAW_CELLS = 2_000_000  # in one step


class RestFilter:
    """At rest, scans are painted only after one has shown that something has changed, such as a door."""

    def __init__(self, grid: Grid) -> None:
        self.still = 0  # unless zero, the last scan is worth keeping under this number
        self._grid = grid
        self._moved_at: Transform = (math.inf, 0.0, 0.0)
        self._resting = self._paint_until = self._keep_from = 0
        self._usual_news: float | None = None  # from edges and thin legs, which no painting settles

    def wants(self, scan: LidarScan, pose: Transform) -> bool:
        x, y, theta = self._moved_at
        self._resting += 1
        if math.hypot(pose[0] - x, pose[1] - y) >= STEP or abs(wrap(pose[2] - theta)) >= TURN:
            self._moved_at, self._resting, self._usual_news = pose, 0, None
            self._paint_until, self._keep_from = SETTLING_SCANS, SETTLING_SCANS - STILLS
        if self._resting > self._paint_until and self._resting % LOOK_EVERY == 0:
            news = self._grid.news_in(scan, pose)
            usual = news if self._usual_news is None else self._usual_news
            self._usual_news = usual + 0.2 * (news - usual)
            if news >= 1.5 * usual + max(MIN_NEWS, NEWS_SHARE * scan.ranges.size):
                self._paint_until, self._usual_news = self._resting + SETTLING_SCANS, None
                if self._keep_from < self._resting:
                    self._keep_from = max(self._paint_until - STILLS, self._keep_from + KEEP_EVERY)
        self.still = self._resting - self._keep_from if 0 < self._resting - self._keep_from <= STILLS else 0
        return self._resting <= self._paint_until or self.still > 0


class Redrawer:
    def __init__(self, atlas: KeyframeMap, grid: Grid, counts: Counter[str]) -> None:
        self._atlas, self._grid, self._counts = atlas, grid, counts
        self._drawn: list[Transform] = []  # where each keyframe was when it was painted
        self._drawn_at = self._optimisations = 0
        self._smear = 0.0

    def due(self) -> bool:
        """A small smear waits its turn, the longer the larger the map, so that the cost for each scan stays level."""
        atlas = self._atlas
        self._drawn.extend(atlas.graph.pose(keyframe) for keyframe in range(len(self._drawn), len(atlas)))
        if self._optimisations != self._counts["optimisations"]:
            self._optimisations = self._counts["optimisations"]
            moved = atlas.graph.poses - self._drawn
            self._smear = float((np.hypot(moved[:, 0], moved[:, 1]) + LEVER * np.abs(wrap_all(moved[:, 2]))).max())
        cells = self._smear / self._grid.resolution
        return cells > 1 and (atlas.ties - self._drawn_at + 1) * cells**2 > len(atlas) / 4

    def redraw(self) -> Iterator[None]:
        self._counts["redraws"] += 1
        self._grid.clear()
        cells = 0
        for view, pose in self._atlas.drawing():
            cells += self._grid.paint(view.scan, pose, SETTLING_SCANS // STILLS if view.still else 1)
            if cells > REDRAW_CELLS:
                cells = 0
                yield
        self._drawn = [self._atlas.graph.pose(keyframe) for keyframe in range(len(self._atlas))]
        self._drawn_at, self._smear = self._atlas.ties, 0.0
