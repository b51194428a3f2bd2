"""What the robot knows at this moment, shared by everything that steers it."""

import math
from collections import deque
from itertools import compress

import numpy as np

from procs.nodes.planner.costmap.hidden_obstacles import cliff_edge, furniture_outline, points_along
from procs.nodes.planner.costmap.marks import MarkStore
from procs.nodes.planner.costmap.panes import PaneFinder, glints_in, sees_through
from procs.nodes.planner.costmap.silence import ScanView
from procs.nodes.planner.navigation.path_publisher import PathPublisher
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import GlobalPlanner
from protocol import messages as m
from protocol.config.settings import Settings
from protocol.geometry import IDENTITY, Point, Transform, compose, distance_to_segment, transform_points
from protocol.grid import movable
from protocol.messages.orders import MarkCause

_TRACK_STEP, _MAX_TRACK = 0.1, 4000  # m between the places that show where there is floor, and how many are kept
_MAX_TRODDEN = 1000  # points, a cell or more apart
_TRANSIENT_RANGE = 1.2  # m beyond the footprint, within which returns are marked when the robot is blocked
_TRANSIENT_LIFE = 5.0  # s
_BLIND_SECTOR = math.radians(40)  # a narrower one is not worth turning for
_SEEN_TOUCH = 0.06  # m: a bump this near a return was with something that the lidar sees
_ON_CHORD = 0.15  # m: a touch this near a silent sector's chord shows that a wall runs along it
_LOOK_STEP, _FOLLOWING_STEP = 0.1, 0.03  # m of driving between two looks for panes, and while a glint is followed
_BESIDE_WAY, _WAY_STRIDE = 0.8, 6  # glints farther than this, in m, from every so many points of the route are ignored
_CLEAR_SCANS = 5  # in a row, that must pass through a pane for it to have gone


class WorldModel:
    """The map, the pose in it, and the obstacles that the map does not show.

    `clock` is mission time in seconds. It stands still while a job is held, so that no timeout runs out.
    """

    def __init__(
        self,
        settings: Settings,
        planner: GlobalPlanner | None = None,
        publisher: PathPublisher | None = None,
        in_saved_map: bool = False,
    ) -> None:
        self.settings, self.in_saved_map = settings, in_saved_map  # if so, its walls may be out of date
        self.planner, self.publisher = planner or GlobalPlanner(settings), publisher or PathPublisher()
        self.costmap, self.footprint, self.marks = self.planner.costmap, settings.body.footprint, MarkStore()
        self.odom, self.has_pose = m.Pose2D(0, 0.0, 0.0, 0.0), False
        self.pose: Transform = IDENTITY
        self.localised: bool | None = None  # until the mapper has said
        self.scan: m.SyncedScan | None = None
        self.clock, self._updates, self._laid = 0.0, 0, -1
        self._trodden: deque[Point] = deque(maxlen=_MAX_TRODDEN)
        self._track: deque[Point] = deque(maxlen=_MAX_TRACK)
        self._pane_finder, self._looked_from = PaneFinder(self.costmap), (math.inf, math.inf)
        self._looked_at: m.LidarScan | None = None  # the last scans in which panes were sought, and checked
        self._checked_in: m.LidarScan | None = None
        self._clear_scans: dict[str, int] = {}

    @property
    def changes(self) -> int:
        """Rises whenever the costmap may have changed."""
        return self._updates + self.marks.edition

    @property
    def position(self) -> Point:
        return self.pose[0], self.pose[1]

    @property
    def is_ready(self) -> bool:
        """Whether there is a map, and a pose in it."""
        return self.has_pose and bool(self.localised) and self.costmap.in_step and self.costmap.floor_m2 > 0

    def hear(self, message: m.Message) -> None:
        match message:
            case m.Pose2D():
                self.odom, self.has_pose = message, True
            case m.SyncedScan():
                self.scan = message
            case m.MotorStatus():
                self.publisher.hear(message)
            case m.MapCorrection():
                self.publisher.hear(message)
                self.localised = message.localised
            case m.GridUpdate():
                self.costmap.apply(message)
                self._updates += 1
            case m.MarkFrames():
                self.marks.follow(message)
            case m.Obstruction() if self.localised and message.points:
                self._add_touch(transform_points(self.publisher.map_from_odom, np.array(message.points)), message.cause)

    def advance(self, seconds: float) -> None:
        self.clock += seconds
        self.pose = compose(self.publisher.map_from_odom, self.odom.transform)
        if self.localised:
            self.planner.pass_through(self.position)
            if not self._track or math.dist(self._track[-1], self.position) >= _TRACK_STEP:
                self._track.append(self.position)
        self.marks.expire(self.clock)

    def settle(self) -> None:
        """Makes the costmap ready to plan from where the robot stands."""
        if self._laid != self.marks.edition:
            self._laid = self.marks.edition
            self.costmap.set_layers(self.marks.barriers, self.marks.layers)
        self.costmap.clear_under(self.position, self.footprint.inner_radius)
        if self._trodden:
            trodden = np.array(self._trodden)
            self._trodden = deque(compress(self._trodden, ~self.costmap.is_proven(trodden)), _MAX_TRODDEN)
            self.costmap.include(trodden)
            self.costmap.take_as_floor(trodden, self.planner.turn_cm / 100 + self.costmap.resolution)
        if self.costmap.barred.flat[self.costmap.cell_at(self.position)]:
            # No mark lies beneath the robot. They are all laid again next time.
            beneath, self._laid = 2 * self.costmap.resolution, -1
            layers = {name: it[np.hypot(*(it - self.position).T) > beneath] for name, it in self.marks.layers.items()}
            self.costmap.set_layers(self.marks.barriers, layers)
        self.costmap.refresh()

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
        view = self.costmap.view(without={it.id for it in self.marks.guesses}, floor=movable(self.costmap.values))
        return None if self.planner.standing_room(goal, view=view) else SearchFailure.GOAL_BLOCKED

    def zones_at(self, point: Point, reach: float = 0.0) -> bool:
        return any(barrier.kind == "keep-out zone" for barrier in self.marks.barriers.at(point, reach))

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

    def look_for_panes(self, way: np.ndarray | None, stopped: bool = False) -> bool:
        """Marks a gap near these points that proves to be a mirror or glass. `stopped`: the gate holds the robot.

        True while the robot should stand, to tell a pane from something that moves.
        """
        finder, map_from_odom = self._pane_finder, self.publisher.map_from_odom
        step = _FOLLOWING_STEP if finder.is_following else _LOOK_STEP
        is_due = way is not None and (stopped or math.dist(self._looked_from, self.position) >= step)
        if self.scan is None or self.scan.scan is self._looked_at or not (is_due or finder.wants_to_stand):
            return finder.wants_to_stand
        self._looked_from, self._looked_at = self.position, self.scan.scan
        blocked_at = self.publisher.motor.blocked_at if stopped else None
        glints = glints_in(self.scan.scan, compose(map_from_odom, self.scan.pose.transform))
        if way is not None and glints:
            places = way[::-_WAY_STRIDE].tolist()
            glints = [glint for glint in glints if any(math.dist(glint[:2], place) < _BESIDE_WAY for place in places)]
        for pane in finder.look(glints, blocked_at and compose(map_from_odom, (*blocked_at, 0.0))[:2]):
            self.marks.add("pane", np.array(pane), self.clock)
        return finder.wants_to_stand

    def check_panes(self) -> None:
        """Drops each pane that the robot passes near and finds to give no glint."""
        panes = [mark for mark in self.marks.doubtful(self.clock) if mark.cause == "pane"]
        is_new = self.scan and self.scan.matched and self.scan.scan is not self._checked_in
        if panes and self.scan and is_new and (view := self.view()):
            clear = [pane.id for pane in panes if sees_through(view, (pane.points[0], pane.points[-1]))]
            self._checked_in, self._clear_scans = self.scan.scan, {it: self._clear_scans.get(it, 0) + 1 for it in clear}
            self.marks.remove({name for name, count in self._clear_scans.items() if count >= _CLEAR_SCANS})

    def mark_what_is_in_view(self) -> None:
        """Closes what the lidar sees nearby, for a few seconds, since the map is slow to show what moves."""
        if self.scan is not None:
            points = self.scan.scan.points()
            gaps = self.footprint.distance(points[:, 0], points[:, 1])
            map_from_base = compose(self.publisher.map_from_odom, self.scan.pose.transform)
            near = transform_points(map_from_base, points[(gaps > 0) & (gaps < _TRANSIENT_RANGE)])
            self.marks.set_transient(near, self.clock + _TRANSIENT_LIFE)

    def _add_touch(self, points: np.ndarray, cause: MarkCause) -> None:
        """Marks what the motor process has met, and the edge that it probably belongs to."""
        (x, y), view = points.mean(axis=0).tolist(), self.view()
        if cause == "cliff":
            earlier = [mark.points[0] for mark in self.marks if mark.cause == "cliff"]  # each begins with its touch
            drop = cliff_edge(self.costmap, (x, y), self.position, self.footprint.inner_radius, earlier, [*self._track])
            self.marks.add(cause, np.vstack([(x, y), points, points_along(drop)]), self.clock)
            return
        misses = np.abs(view.ranges_towards(points) - np.hypot(*(points - view.origin).T)) if view else math.inf
        if cause == "bump" and np.all(misses < _SEEN_TOUCH):
            self.mark_what_is_in_view()  # someone's foot, perhaps: beams will show when it has gone
            return
        self.marks.add(cause, points, self.clock)
        chord = sector.chord if view and (sector := view.sector_towards((x, y))) else None
        is_wall = chord and distance_to_segment(np.array([(x, y)]), chord)[0] < _ON_CHORD
        edge = points_along(chord) if chord and is_wall else furniture_outline(self.costmap, (x, y))
        self.marks.add(cause, edge, self.clock, is_edge=True)
