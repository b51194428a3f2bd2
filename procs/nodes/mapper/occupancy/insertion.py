"""Decides which scans go into the grid, and draws it again when the graph has moved under it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from procs.nodes.mapper.journal import GridScan, ImageEdit, Keyframe, StrokeAdded, StrokeRemoved
from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.occupancy.drawing import Drawing
from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.occupancy.log_odds import HIGHEST, MISS
from procs.nodes.mapper.packed_scan import unpacked
from procs.nodes.mapper.trajectory import wrap_all
from protocol.geometry import Transform, wrap
from protocol.messages import LidarScan

STEP, TURN = 0.05, 0.05  # metres and radians; less motion than this is rest
SETTLING_SCANS = HIGHEST // MISS  # painted after coming to rest or a change: enough to clear a wall
LOOK_EVERY = 5  # scans, at rest
STILLS = 4  # of those are kept, and stand for them all when the grid is redrawn
KEEP_EVERY = 100  # scans at least between the stills of one rest
# A change shows as this many more contradicting rays than usual: a multiple of those, and a share of the scan.
NEWS_FACTOR, NEWS_SHARE, MIN_NEWS = 1.5, 0.008, 4
USUAL_NEWS_GAIN = 0.2
LEVER = 4.0  # m: a typical range, to compare turns with shifts
KEYFRAMES_AN_ANCHOR = 4  # that may be redrawn for a smear of one cell
REDRAW_CELLS = 2_000_000  # in one step


class RestFilter:
    """At rest, scans are painted only after one has shown that something has changed, such as a door."""

    def __init__(self, grid: Grid) -> None:
        self.still = 0  # unless zero, the last scan is worth keeping under this number
        self._grid = grid
        self._moved_at: Transform = (math.inf, 0.0, 0.0)
        self._resting = self._paint_until = self._keep_from = 0
        self._usual_news = 0.0  # from edges and thin legs, which no painting settles

    def wants(self, scan: LidarScan, pose: Transform) -> bool:
        x, y, theta = self._moved_at
        self._resting += 1
        if math.hypot(pose[0] - x, pose[1] - y) >= STEP or abs(wrap(pose[2] - theta)) >= TURN:
            self._moved_at, self._resting = pose, 0
            self._paint_until, self._keep_from = SETTLING_SCANS, SETTLING_SCANS - STILLS
        if self._resting == self._paint_until - LOOK_EVERY:
            self._usual_news = self._grid.news_in(scan, pose)
        looks = self._resting > self._paint_until and self._resting % LOOK_EVERY == 0
        if looks and self._shows_a_change(scan, pose):
            self._paint_until = self._resting + SETTLING_SCANS
            if self._keep_from < self._resting:
                self._keep_from = max(self._paint_until - STILLS, self._keep_from + KEEP_EVERY)
        self.still = self._resting - self._keep_from if 0 < self._resting - self._keep_from <= STILLS else 0
        return self._resting <= self._paint_until or self.still > 0

    def reset(self) -> None:
        """The next scans are painted, as if the robot had just stopped."""
        self._moved_at = (math.inf, 0.0, 0.0)

    def _shows_a_change(self, scan: LidarScan, pose: Transform) -> bool:
        news, usual = self._grid.news_in(scan, pose), self._usual_news
        self._usual_news = usual + USUAL_NEWS_GAIN * (news - usual)
        return news >= NEWS_FACTOR * usual + max(MIN_NEWS, NEWS_SHARE * scan.ranges.size)


class Redrawer:
    def __init__(self, keyframes: KeyframeMap, grid: Grid, counts: Counter[str]) -> None:
        self._keyframes, self._grid, self._counts = keyframes, grid, counts
        self._drawn: list[Transform] = []  # where each keyframe was when it was painted
        self._drawn_at = self._revision = 0
        self._smear = 0.0

    def due(self) -> bool:
        """A small smear waits its turn, the longer the larger the map, so that the cost for each scan stays level."""
        keyframes, graph = self._keyframes, self._keyframes.graph
        self._drawn.extend(graph.pose(keyframe) for keyframe in range(len(self._drawn), graph.size))
        if self._revision != graph.revision:
            self._revision, moved = graph.revision, graph.poses - self._drawn
            self._smear = float((np.hypot(moved[:, 0], moved[:, 1]) + LEVER * np.abs(wrap_all(moved[:, 2]))).max())
        cells, waited = self._smear / self._grid.resolution, keyframes.anchors - self._drawn_at + 1
        return cells > 1 and waited * cells**2 > graph.size / KEYFRAMES_AN_ANCHOR

    def redraw(self) -> Iterator[None]:
        self._counts["redraws"] += 1
        yield from draw(self._grid, self._keyframes.drawing, self._keyframes.pose_of)
        self._drawn = list(map(tuple, self._keyframes.graph.poses.tolist()))
        self._drawn_at, self._smear = self._keyframes.anchors, 0.0


def draw(grid: Grid, drawing: Drawing, pose_of: Callable[[Keyframe | GridScan], Transform | None]) -> Iterator[None]:
    """Draws the grid afresh, pausing between bounded steps. A scan with no pose is left out."""
    grid.clear()
    grid.add_walls(drawing.strokes.values())
    cells = 0
    for item in drawing:
        if isinstance(item, ImageEdit):
            grid.apply_edit(item)
        elif isinstance(item, StrokeAdded):
            if item.stroke.tool == "erase":
                grid.erase(item.stroke)
                yield
        elif (pose := pose_of(item)) is not None:
            times = 1 if isinstance(item, Keyframe) else SETTLING_SCANS // STILLS if item.still else item.weight
            cells += grid.paint(unpacked(item.scan), pose, times)
        if cells > REDRAW_CELLS:
            cells = 0
            yield


def draw_strokes(grid: Grid, changes: list[StrokeAdded | StrokeRemoved]) -> bool:
    """Draws new walls and erasures. False if the changes reach back in time, so that the grid needs redrawing."""
    strokes = [change.stroke for change in changes if isinstance(change, StrokeAdded)]
    if len(strokes) < len(changes) or any(stroke.tool == "mirror" for stroke in strokes):
        return False
    grid.add_walls(strokes)
    for stroke in strokes:
        if stroke.tool == "erase":
            grid.erase(stroke)
    return True
