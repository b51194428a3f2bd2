"""What the robot knows at this moment, shared by everything that steers it."""

import math
from typing import NamedTuple

import numpy as np

from config.settings import Settings
from procs.nodes.planner.global_planner import GlobalPlanner
from procs.nodes.planner.path_publisher import PathPublisher
from procs.nodes.planner.zones import touches
from protocol.geometry import IDENTITY, Point, Transform, compose, transform_points
from protocol.messages import Pose2D, SyncedScan, Zone

_MAX_OBSTRUCTIONS = 2000
_SIGHTING_RANGE = 1.2  # beyond the footprint
_SIGHTING_LIFE = 5.0
_BLIND_SECTOR = math.radians(40)


class HiddenObstacle(NamedTuple):
    """Where in the map, and when, something that the lidar cannot see held the robot."""

    x: float
    y: float
    since: float


class WorldModel:
    """`clock` is mission time in seconds: it stands still while the robot is held, so that no patience runs out."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.router, self.pilot = settings, GlobalPlanner(settings), PathPublisher()
        self.terrain, self.footprint = self.router.terrain, settings.body.footprint
        self.odom = Pose2D(0, 0.0, 0.0, 0.0)
        self.pose: Transform = IDENTITY
        self.has_pose = False
        self.localised: bool | None = None  # until the mapper has said
        self.scan: SyncedScan | None = None
        self.clock = 0.0
        self.changes = 0  # rises whenever the terrain may have changed
        self.zones: tuple[Zone, ...] = ()
        self.leaving: tuple[Zone, ...] = ()  # lifted while the robot drives out of them
        self.obstructions: tuple[HiddenObstacle, ...] = ()
        self._sightings, self._sightings_until = np.zeros((0, 2)), math.inf

    @property
    def position(self) -> Point:
        return self.pose[0], self.pose[1]

    @property
    def is_ready(self) -> bool:
        """Whether there is a map, and a pose in it."""
        return self.has_pose and bool(self.localised) and self.terrain.in_step and self.terrain.floor_m2 > 0

    def advance(self, seconds: float) -> None:
        self.clock += seconds
        self.pose = compose(self.pilot.map_from_odom, self.odom.transform)
        if self.localised:
            self.router.pass_through(self.position)
        if self.clock >= self._sightings_until:
            self._sightings, self._sightings_until = np.zeros((0, 2)), math.inf
            self._mark()

    def settle(self) -> None:
        """Makes the terrain ready to plan from where the robot stands."""
        self.terrain.set_zones(tuple(zone for zone in self.zones if zone not in self.leaving))
        self.terrain.clear_under(self.position, self.footprint.inner_radius)
        self.terrain.refresh()
        if self.obstructions and self.terrain.room_at(self.position) == 0:
            beneath = 2 * self.terrain.resolution
            self.remember(tuple(spot for spot in self.obstructions if math.dist(spot[:2], self.position) > beneath))

    def zones_at(self, point: Point, reach: float = 0.0) -> tuple[Zone, ...]:
        return tuple(zone for zone in self.zones if touches(zone, point, reach))

    def remember(self, obstructions: tuple[HiddenObstacle, ...]) -> None:
        self.obstructions = obstructions[-_MAX_OBSTRUCTIONS:]
        self._mark()

    def mark_what_is_in_view(self) -> None:
        """For a few seconds, plans go round what the lidar sees nearby: the map is slow to show what moves."""
        if self.scan is not None:
            points = self.scan.scan.points()
            gaps = self.footprint.distance(points[:, 0], points[:, 1])
            seen_from = compose(self.pilot.map_from_odom, self.scan.pose.transform)
            self._sightings = transform_points(seen_from, points[(gaps > 0) & (gaps < _SIGHTING_RANGE)])
            self._sightings_until = self.clock + _SIGHTING_LIFE
            self._mark()

    def blind_side(self) -> float | None:
        """The bearing of the middle of the lidar's widest blind sector, if it has one worth turning for."""
        if self.scan is None:
            return None
        angles = np.sort(self.scan.scan.angles[~np.isnan(self.scan.scan.ranges)] % math.tau)
        gaps = np.diff(angles, append=angles[:1] + math.tau)
        if gaps.max(initial=0) < _BLIND_SECTOR:
            return None
        return float(angles[gaps.argmax()] + gaps.max() / 2)

    def _mark(self) -> None:
        self.terrain.set_marks(np.vstack([np.array(self.obstructions).reshape(-1, 3)[:, :2], self._sightings]))
        self.changes += 1
