"""Finding mirrors and glass, which the map takes for doorways.

A pane answers only the few beams that meet it squarely. That glint keeps its bearing and its angular width wherever the
robot goes. A real object of that size would fall behind as the robot passes, and grow as it comes nearer.
One that keeps pace, such as a cat, is not flat, and goes on when the robot stops.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bridges.compiler.jit import kernel
from procs.nodes.planner.costmap.hidden_obstacles import points_along
from procs.nodes.planner.costmap.silence import ScanView
from procs.nodes.planner.costmap.view import CostView
from protocol.geometry import Point, Segment, Transform, compose, wrap
from protocol.messages import LidarScan

_RANGE = 2.5  # m: farther off, a glint is about as wide as its pane
_NARROWEST, _WIDEST = math.radians(4), math.radians(24)  # of a glint; anything narrower may be a chair's leg
_JUMP = 0.12  # m: the beams beside a glint end at least this much farther away
_DROPOUT = math.radians(3)  # a gap this wide between returns ends a run of them
_MOST_IN_SCAN = 32
_SWEEP_TRAVEL = 0.035  # m that the robot moves during a scan, which shifts the bearing of a near glint
_SAME_BEARING, _SAME_PLANE = math.radians(2), 0.04  # radians and m between two glints of one pane
_SAME_WIDTH = 1.35  # the largest ratio of their widths
_FEWEST_GLINTS, _MOST_MISSES = 4, 2  # of one pane; and looks in a row without one, after which it is dropped
_MOST_GLINTS = 40  # kept of one pane
_SLIDE = 0.2  # m along the pane that prove it
_LONGEST_SKIP = 0.11  # m of those with no glint
_APPROACH = 2.0  # or this ratio of the farthest range to the nearest
_GATE_STOPS, _AT_STOP = 2, 0.15  # or this many stops of the gate, each within this many m of the glint
_OTHER_STOP = 0.06  # m along the pane between two of those, or they may be at one post
_WIDEST_PANE = 3.5  # m from wall to wall
_ON_LINE = 0.06  # m: a wall this near the pane's line ends it
_SKEWS = np.radians([0, 2, -2, 4, -4, 6, -6])  # of that line from square, among which the wall's own is sought
_OVERLAP = 0.1  # m of wall at each end that the pane covers too, so that no beam slips past
_STANDING_GLINTS = 7  # more that must fit, with the robot told to stand
_BULGE_SHARE, _BULGE_NOISE = 0.08, 0.005  # of a glint's width, and m: a round thing bulges by twice that share
_SAME_PANE, _KNOWN_SHARE = 0.08, 0.9  # a pane is no news if this share of it lies within this many m of a wall
_CHECK_RANGE, _CHECK_DEPTH = 1.2, 0.2  # m to a pane that is looked at again, and beyond it that beams must reach
_SQUARE = np.tan(np.radians(np.linspace(-8, 8, 7)))  # the beams that could glint, given the error of a pane's line


class Glint(NamedTuple):
    """A short run of returns with nothing near beside it. `x`, `y` and `bearing` are in the map frame."""

    x: float
    y: float
    bearing: float
    distance: float
    width: float  # radians
    bulge: float = 0.0  # m by which its middle is nearer than its sides


@kernel("int64(float32[::1], float32[::1], float64[:, ::1])")
def _find_glints(angles: np.ndarray, ranges: np.ndarray, found: np.ndarray) -> int:
    """Fills rows of `found` with bearing, distance and width, and returns how many.

    It goes twice round the scan, so that a run across the scan's seam is whole, and reports in the second round.
    """
    beams = len(ranges)
    count = returns = 0
    last_angle = last_range = sweep = total = 0.0
    in_front = False
    for step in range(2 * beams):
        angle, distance = angles[step % beams], ranges[step % beams]
        if not 0 < distance < math.inf:
            continue
        turn = (angle - last_angle + math.pi) % math.tau - math.pi
        if returns and abs(turn) <= _DROPOUT and abs(distance - last_range) <= _JUMP:
            sweep, total, returns = sweep + turn, total + distance, returns + 1
        else:
            width, is_gap = abs(sweep) + math.tau / beams, abs(turn) > _DROPOUT
            is_glint = in_front and (is_gap or distance > last_range) and _NARROWEST <= width <= _WIDEST
            if is_glint and step >= beams and last_range < _RANGE and count < len(found):
                found[count, 0], found[count, 1], found[count, 2] = last_angle - sweep / 2, total / returns, width
                count += 1
            in_front, sweep, total, returns = step > 0 and (is_gap or distance < last_range), 0.0, distance, 1
        last_angle, last_range = angle, distance
    return count


def glints_in(scan: LidarScan, map_from_base: Transform) -> list[Glint]:
    found = np.empty((_MOST_IN_SCAN, 3))
    count = _find_glints(scan.angles, scan.ranges, found)
    x, y, heading = compose(map_from_base, (scan.mount_x, scan.mount_y, 0.0))
    glints = []
    for angle, far, width in found[:count].tolist():
        bearing, bulge = heading + angle, _bulge(scan, angle, far, width)
        glints.append(Glint(x + far * math.cos(bearing), y + far * math.sin(bearing), bearing, far, width, bulge))
    return glints


def _bulge(scan: LidarScan, angle: float, far: float, width: float) -> float:
    off = np.abs((scan.angles - angle + math.pi) % math.tau - math.pi)
    own = (off <= width / 2) & (np.abs(scan.ranges - far) < 2 * _JUMP)
    depths, is_outer = scan.ranges[own] * np.cos(off[own]), off[own] > width / 4
    return float(depths[is_outer].mean() - depths[~is_outer].mean()) if 0 < is_outer.sum() < len(depths) else 0.0


def sees_through(view: ScanView, pane: Segment) -> bool:
    """Whether the beams that meet a pane squarely, from nearby, all pass through it."""
    start, end, lidar = (complex(*point) for point in (*pane, view.origin))
    along = (end - start) / (abs(end - start) or 1.0) or 1.0
    offset = (lidar - start) / along
    if abs(offset.imag) > _CHECK_RANGE or not _OVERLAP < offset.real < abs(end - start) - _OVERLAP:
        return False
    crossings = start + along * (offset.real + offset.imag * _SQUARE)
    return bool((view.ranges_towards(crossings[:, None].view(float)) > abs(offset.imag) + _CHECK_DEPTH).all())


@dataclass
class GlintTrack:
    """Glints of successive looks that could all come from one pane."""

    glints: list[Glint]
    misses: int = 0
    stops: list[float] = field(default_factory=list)  # where along the pane the gate has stopped the robot
    standing: int = 0  # glints since it was first taken for a pane

    def see(self, glint: Glint | None, stopped_at: Point | None = None) -> None:
        self.misses = 0 if glint else self.misses + 1
        if glint:
            self.glints = [*self.glints[:1], *self.glints[1:][-_MOST_GLINTS:], glint]
            along = self.offsets(glint.x, glint.y)[1]
            is_stop = stopped_at and math.dist(stopped_at, glint[:2]) <= _AT_STOP
            if is_stop and all(abs(along - other) >= _OTHER_STOP for other in self.stops):
                self.stops.append(along)

    def pane(self, costmap: CostView) -> Segment | None:
        """Call it once for each glint. The pane, when it has outlasted the robot's standing."""
        pane = self.between_walls(costmap) if self.is_proven() else None
        self.standing = self.standing + 1 if pane else 0
        return pane if self.standing > _STANDING_GLINTS else None

    def offsets(self, x: float, y: float) -> tuple[float, float]:
        """How far a point is behind the plane of the first glint, and along it."""
        first = self.glints[0]
        cos, sin = math.cos(first.bearing), math.sin(first.bearing)
        return (x - first.x) * cos + (y - first.y) * sin, (y - first.y) * cos - (x - first.x) * sin

    def fits(self, glint: Glint) -> bool:
        first, (behind, along) = self.glints[0], self.offsets(glint.x, glint.y)
        slack = _SAME_BEARING + _SWEEP_TRAVEL / min(first.distance, glint.distance)
        return (
            abs(wrap(glint.bearing - first.bearing)) <= slack
            and abs(behind) <= _SAME_PLANE + abs(along) * slack / 2
            and 1 / _SAME_WIDTH <= glint.width / first.width <= _SAME_WIDTH
        )

    def is_proven(self) -> bool:
        along = [self.offsets(glint.x, glint.y)[1] for glint in self.glints]
        distances = [glint.distance for glint in self.glints]
        has_slid = max(along) - min(along) >= _SLIDE and np.diff(np.sort(along)).max() <= _LONGEST_SKIP
        has_moved = has_slid or max(distances) >= _APPROACH * min(distances)
        is_flat = np.mean([it.bulge - _BULGE_SHARE * it.distance * it.width for it in self.glints]) <= _BULGE_NOISE
        return bool(is_flat) and ((has_moved and len(self.glints) >= _FEWEST_GLINTS) or len(self.stops) >= _GATE_STOPS)

    def between_walls(self, costmap: CostView) -> Segment | None:
        """The pane's line, out to the first lasting wall on each side. Glints are on the map too, as movable cells."""
        points = np.array([glint[:2] for glint in self.glints])
        centre, first = points.mean(axis=0), self.glints[0]
        walls = costmap.lasting_walls((centre[0], centre[1]), _WIDEST_PANE) - centre
        if (np.abs(points[:, None] - centre - walls).max(axis=2, initial=0) < _ON_LINE).any(axis=1).all():
            return None  # no beam has ever passed there, so it is a real thing

        # Square to the glints' bearing, or nearly so and in line with most wall.
        bearings = first.bearing + np.mean([wrap(glint.bearing - first.bearing) for glint in self.glints]) + _SKEWS
        on_line = np.abs(walls @ np.array([np.cos(bearings), np.sin(bearings)])) < _ON_LINE
        best = int(on_line.sum(axis=0).argmax())
        unit = np.array([-math.sin(bearings[best]), math.cos(bearings[best])])

        seen, along = (points - centre) @ unit, walls[on_line[:, best]] @ unit
        halves = np.array([glint.distance * glint.width / 2 + costmap.resolution for glint in self.glints])
        left = along[along > (seen + halves).max()].min(initial=math.inf) + _OVERLAP
        right = along[along < (seen - halves).min()].max(initial=-math.inf) - _OVERLAP
        if left - right > _WIDEST_PANE:
            return None
        (x0, y0), (x1, y1) = np.round([centre + right * unit, centre + left * unit], 3).tolist()
        line = points_along(((x0, y0), (x1, y1))) - centre
        is_wall = (np.abs(line[:, None] - walls).max(axis=2, initial=0) < _SAME_PANE).any(axis=1)
        return None if is_wall.mean() >= _KNOWN_SHARE else ((x0, y0), (x1, y1))


class PaneFinder:
    """Follows glints from look to look."""

    def __init__(self, costmap: CostView) -> None:
        self._costmap = costmap
        self._tracks: list[GlintTrack] = []

    @property
    def is_following(self) -> bool:
        """Whether the last look saw a glint."""
        return any(not track.misses for track in self._tracks)

    @property
    def wants_to_stand(self) -> bool:
        return any(track.standing for track in self._tracks)

    def look(self, glints: list[Glint], stopped_at: Point | None = None) -> list[Segment]:
        """The panes that these glints prove. `stopped_at` is what the gate holds the robot for, if it does."""
        waiting, seen = list(self._tracks), []
        for glint in glints:
            track = next((track for track in waiting if track.fits(glint)), None) or GlintTrack([])
            waiting = [other for other in waiting if other is not track]
            track.see(glint, stopped_at)
            seen.append((track, track.pane(self._costmap)))
        for track in waiting:
            track.see(None)
        self._tracks = [it for it, pane in seen if not pane] + [it for it in waiting if it.misses <= _MOST_MISSES]
        return [pane for _, pane in seen if pane]
