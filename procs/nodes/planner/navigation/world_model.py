"""What the robot knows at this moment, shared by everything that steers it."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import compress, count

import numpy as np
from msgspec.structs import replace

from procs.nodes.planner.costmap.hidden_obstacles import (
    LASTING,
    HiddenObstacle,
    Segment,
    cliff_edge,
    distance_to_segment,
    furniture_outline,
    points_along,
)
from procs.nodes.planner.costmap.panes import PaneFinder, glints_in
from procs.nodes.planner.costmap.silence import ScanView
from procs.nodes.planner.costmap.zones import touches
from procs.nodes.planner.navigation.path_publisher import PathPublisher
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import GlobalPlanner
from protocol.config.settings import Settings
from protocol.geometry import IDENTITY, Point, Transform, compose, transform_points
from protocol.grid import movable
from protocol.messages import MapNotes, Obstruction, Pose2D, Stroke, SyncedScan, Zone

__all__ = ["HiddenObstacle", "WorldModel"]

_MAX_OBSTRUCTIONS = 2000  # points, as in `MapNotes.hazards`
_MAX_STROKES = 200  # as in `MapNotes.strokes`
_TRACK_STEP, _MAX_TRACK = 0.1, 4000  # m between the places that show where there is floor, and how many are kept
_MAX_TRODDEN = 1000  # points, a cell or more apart
_MAX_INCIDENTS = 100
_SAME_POINT = 0.025  # m: closer points of hidden obstacles are kept as one
_TRANSIENT_RANGE = 1.2  # m beyond the footprint, within which returns are marked when the robot is blocked
_TRANSIENT_LIFE = 5.0  # s
_BLIND_SECTOR = math.radians(40)  # a narrower one is not worth turning for
_SEEN_TOUCH = 0.06  # m: a bump this near a return was with something that the lidar sees
_ON_CHORD = 0.15  # m: a touch this near a silent sector's chord shows that a wall runs along it
_LOOK_STEP, _FOLLOWING_STEP = 0.1, 0.03  # m of driving between two looks for panes, and while a glint is followed
_BESIDE_WAY, _WAY_STRIDE = 0.8, 6  # glints farther than this, in m, from every so many points of the route are ignored
_SAME_PANE, _KNOWN_SHARE = 0.08, 0.9  # a pane is no news if this share of it lies within this many m of a wall


class WorldModel:
    """The map, the pose in it, and the obstacles that the map does not show.

    `clock` is mission time in seconds. It stands still while the robot is held, so that no timeout runs out.
    """

    def __init__(self, settings: Settings, planner: GlobalPlanner | None = None) -> None:
        self.settings, self.planner, self.publisher = settings, planner or GlobalPlanner(settings), PathPublisher()
        self.costmap, self.footprint = self.planner.costmap, settings.body.footprint
        self.router, self.pilot, self.terrain = self.planner, self.publisher, self.costmap  # their released names
        self.odom = Pose2D(0, 0.0, 0.0, 0.0)
        self.pose: Transform = IDENTITY
        self.has_pose = False
        self.localised: bool | None = None  # until the mapper has said
        self.in_saved_map = False  # if so, its walls may be out of date
        self.scan: SyncedScan | None = None
        self.clock = 0.0
        self.changes = 0  # rises whenever the costmap may have changed
        self.zones: tuple[Zone, ...] = ()
        self.leaving: tuple[Zone, ...] = ()  # lifted while the robot drives out of them
        self.obstructions: tuple[HiddenObstacle, ...] = ()
        self.hazards: tuple[Point, ...] = ()  # the lasting ones among those; a new object only when they change
        self._mirrors: list[Segment] = []  # found, and not yet in the notes
        self.incidents: deque[HiddenObstacle] = deque(maxlen=_MAX_INCIDENTS)  # one for each event, for the summary
        self._trodden: deque[Point] = deque(maxlen=_MAX_TRODDEN)
        self._track: deque[Point] = deque(maxlen=_MAX_TRACK)
        self._pane_finder, self._looked_from = PaneFinder(self.costmap), (math.inf, math.inf)
        self._transient, self._transient_until = np.zeros((0, 2)), math.inf

    @property
    def position(self) -> Point:
        return self.pose[0], self.pose[1]

    @property
    def is_ready(self) -> bool:
        """Whether there is a map, and a pose in it."""
        return self.has_pose and bool(self.localised) and self.costmap.in_step and self.costmap.floor_m2 > 0

    def advance(self, seconds: float) -> None:
        self.clock += seconds
        self.pose = compose(self.publisher.map_from_odom, self.odom.transform)
        if self.localised:
            self.planner.pass_through(self.position)
            if not self._track or math.dist(self._track[-1], self.position) >= _TRACK_STEP:
                self._track.append(self.position)
        if self.clock >= self._transient_until:
            self._transient, self._transient_until = np.zeros((0, 2)), math.inf
            self._mark()

    def settle(self) -> None:
        """Makes the costmap ready to plan from where the robot stands."""
        self.costmap.set_zones(tuple(zone for zone in self.zones if zone not in self.leaving))
        self.costmap.clear_under(self.position, self.footprint.inner_radius)
        if self._trodden:
            trodden = np.array(self._trodden)
            self._trodden = deque(compress(self._trodden, ~self.costmap.is_proven(trodden)), _MAX_TRODDEN)
            self.costmap.include(trodden)
            self.costmap.take_as_floor(trodden, self.planner.turn_cm / 100 + self.costmap.resolution)
        self.costmap.refresh()
        if self.obstructions and self.costmap.room_at(self.position) == 0:
            beneath = 2 * self.costmap.resolution
            self.remember(tuple(spot for spot in self.obstructions if math.dist(spot[:2], self.position) > beneath))

    def tread(self) -> None:
        """Notes that the robot is driving here. Where no beam has shown floor, its track is its way back."""
        moved = not self._trodden or math.dist(self._trodden[-1], self.position) >= self.costmap.resolution
        if moved and not self.costmap.is_proven(np.array([self.position]))[0]:
            self._trodden.append(self.position)

    def refusal(self, goal: Point) -> SearchFailure | None:
        """Why an order to go there cannot succeed, if that is known without setting out."""
        if self.zones_at(goal):
            return SearchFailure.GOAL_IN_ZONE
        if not self.is_ready or not self.settings.planner.mapped_only:
            return None
        self.settle()
        with self.costmap.using(clearance=self.costmap.clearance_if_open(movable(self.costmap.values))):
            return None if self.planner.standing_room(goal) else SearchFailure.GOAL_BLOCKED

    def zones_at(self, point: Point, reach: float = 0.0) -> tuple[Zone, ...]:
        return tuple(zone for zone in self.zones if touches(zone, point, reach))

    def is_lane_free(self, lane: Segment) -> bool:
        """Whether the footprint can follow a straight line without nearing a zone or a hidden obstacle."""
        reach = self.footprint.outer_radius + self.settings.motor.margin
        if any(self.zones_at((x, y), reach) for x, y in points_along(lane).tolist()):
            return False
        return not (distance_to_segment(self.obstruction_points(), lane) < reach).any()

    def view(self) -> ScanView | None:
        """The latest scan, in the map frame."""
        if self.scan is None:
            return None
        return ScanView(self.scan.scan, compose(self.publisher.map_from_odom, self.scan.pose.transform))

    def blind_side(self) -> float | None:
        """The bearing of the middle of the lidar's widest blind sector, if it has one worth turning for."""
        if self.scan is None:
            return None
        angles = np.sort(self.scan.scan.angles[~np.isnan(self.scan.scan.ranges)] % math.tau)
        gaps = np.diff(angles, append=angles[:1] + math.tau)
        if gaps.max(initial=0) < _BLIND_SECTOR:
            return None
        return float(angles[gaps.argmax()] + gaps.max() / 2)

    def obstruction_points(self, *causes: str) -> np.ndarray:
        """Rows of x, y: of the hidden obstacles with these causes, or of all."""
        return np.array([spot[:2] for spot in self.obstructions if not causes or spot.cause in causes]).reshape(-1, 2)

    def add_obstruction(self, message: Obstruction) -> None:
        """Remembers what the motor process has met, completed to the edge that it probably belongs to."""
        if not message.points:
            return
        points = transform_points(self.publisher.map_from_odom, np.array(message.points))
        (x, y), cause = points.mean(axis=0).tolist(), message.cause
        if cause == "bump" and self._is_in_scan(points):
            self.mark_what_is_in_view()  # someone's foot, perhaps: beams will show when it has gone
        else:
            self._add(np.vstack([points, self._probable_edge((x, y), cause)]), cause)
        self.incidents.append(HiddenObstacle(x, y, self.clock, cause))

    def look_for_panes(self, way: np.ndarray, stopped: bool = False) -> None:
        """Closes a gap near these points that proves to be a mirror or glass. `stopped`: the gate holds the robot."""
        step = _FOLLOWING_STEP if self._pane_finder.is_following else _LOOK_STEP
        if self.scan is None or not (stopped or math.dist(self._looked_from, self.position) >= step):
            return
        self._looked_from, map_from_odom = self.position, self.publisher.map_from_odom
        blocked_at = self.publisher.motor.blocked_at if stopped else None
        glints = glints_in(self.scan.scan, compose(map_from_odom, self.scan.pose.transform))
        marks = way[::-_WAY_STRIDE].tolist() if glints else []
        glints = [glint for glint in glints if any(math.dist(glint[:2], mark) < _BESIDE_WAY for mark in marks)]
        for pane in self._pane_finder.look(glints, blocked_at and compose(map_from_odom, (*blocked_at, 0.0))[:2]):
            points = points_along(pane)
            known = np.vstack([self.obstruction_points("gap"), self.costmap.lasting_walls(pane[0], math.dist(*pane))])
            if (np.abs(points[:, None] - known).max(axis=2, initial=0) < _SAME_PANE).any(axis=1).mean() < _KNOWN_SHARE:
                self._mirrors.append(pane)
                self._add(points, "gap")
                x, y = points.mean(axis=0).tolist()
                self.incidents.append(HiddenObstacle(x, y, self.clock, "gap"))

    def set_hazards(self, points: Sequence[Point]) -> None:
        """Replaces the lasting hidden obstacles, as with those that were saved with the map."""
        wanted = {_rounded(point) for point in points}
        kept = [spot for spot in self.obstructions if spot.cause not in LASTING or _rounded(spot[:2]) in wanted]
        known = set(self.hazards)
        new = [
            HiddenObstacle(*_rounded(point), self.clock, "saved") for point in points if _rounded(point) not in known
        ]
        self.remember((*kept, *new))

    def with_mirrors(self, notes: MapNotes) -> MapNotes:
        """The notes with a stroke for each mirror or pane found since the last call; the same object if none was."""
        while self._mirrors and len(notes.strokes) < _MAX_STROKES:
            taken = {stroke.id for stroke in notes.strokes}
            name = next(name for number in count(1) if (name := f"mirror-{number}") not in taken)
            notes = replace(notes, strokes=(*notes.strokes, Stroke(id=name, tool="mirror", points=self._mirrors.pop())))
        self._mirrors.clear()
        return notes

    def remember(self, obstructions: tuple[HiddenObstacle, ...]) -> None:
        """Replaces all hidden obstacles. Over the limit, passing ones go before lasting ones, and drops go last."""
        if len(obstructions) > _MAX_OBSTRUCTIONS:
            by_worth = sorted(obstructions, key=lambda spot: (spot.cause in LASTING, spot.cause in ("cliff", "saved")))
            obstructions = tuple(by_worth[-_MAX_OBSTRUCTIONS:])
        self.obstructions = obstructions
        if (hazards := tuple(_rounded(spot[:2]) for spot in obstructions if spot.cause in LASTING)) != self.hazards:
            self.hazards = hazards
        self._mark()

    def mark_what_is_in_view(self) -> None:
        """Closes what the lidar sees nearby, for a few seconds, since the map is slow to show what moves."""
        if self.scan is not None:
            points = self.scan.scan.points()
            gaps = self.footprint.distance(points[:, 0], points[:, 1])
            map_from_base = compose(self.publisher.map_from_odom, self.scan.pose.transform)
            self._transient = transform_points(map_from_base, points[(gaps > 0) & (gaps < _TRANSIENT_RANGE)])
            self._transient_until = self.clock + _TRANSIENT_LIFE
            self._mark()

    def _is_in_scan(self, points: np.ndarray) -> bool:
        if (view := self.view()) is None:
            return False
        return bool((np.abs(view.ranges_towards(points) - np.hypot(*(points - view.origin).T)) < _SEEN_TOUCH).all())

    def _probable_edge(self, touch: Point, cause: str) -> np.ndarray:
        if cause == "cliff":
            earlier = [(incident.x, incident.y) for incident in self.incidents if incident.cause == "cliff"]
            radius, track = self.footprint.inner_radius, list(self._track)
            return points_along(cliff_edge(self.costmap, touch, self.position, radius, earlier, track))
        view = self.view()
        sector = view.sector_towards(touch) if view else None
        if sector and sector.chord and distance_to_segment(np.array([touch]), sector.chord)[0] < _ON_CHORD:
            return points_along(sector.chord)
        return furniture_outline(self.costmap, touch)

    def _add(self, points: np.ndarray, cause: str) -> None:
        spots = (*self.obstructions, *(HiddenObstacle(x, y, self.clock, cause) for x, y in points.tolist()))
        distinct = {(spot.x // _SAME_POINT, spot.y // _SAME_POINT, spot.cause): spot for spot in spots}
        self.remember(tuple(distinct.values()))

    def _mark(self) -> None:
        self.costmap.set_marks(np.vstack([self.obstruction_points(), self._transient]))
        self.changes += 1


def _rounded(point: Sequence[float]) -> Point:
    return round(point[0], 3), round(point[1], 3)
