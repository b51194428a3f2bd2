"""What the dashboard has heard of the robot."""

from typing import TypeVar

from config.run import RunSpec
from procs.services.dashboard.tiles import Tiles
from procs.services.dashboard.track import DrivenTrack
from protocol import messages as m
from protocol.clock import SECOND
from protocol.geometry import IDENTITY, Transform, compose
from protocol.messages.system import Facts

Kind = TypeVar("Kind", bound=m.Message)

# Messages are timed as they are read, which for an unwatched dashboard is four times a second.
FRESH_NS = 2 * SECOND


class RobotState:
    def __init__(self, spec: RunSpec, track: DrivenTrack) -> None:
        self.spec = spec
        self.maps = spec.mission != "wander"
        self.tiles = Tiles()
        self.track = track
        self.now_ns = 0
        self._latest: dict[type, tuple[m.Message, int]] = {}
        self._heartbeats: dict[str, tuple[m.Heartbeat, int]] = {}

    def hear(self, messages: list[m.Message], now_ns: int) -> None:
        self.now_ns = now_ns
        for message in messages:
            if isinstance(message, m.GridUpdate):
                self.tiles.apply(message)
            elif isinstance(message, m.Heartbeat):
                self._heartbeats[message.process] = message, now_ns
            else:
                self._latest[type(message)] = message, now_ns
                if isinstance(message, m.Pose2D) and (pose := self.pose):
                    self.track.add(*pose[:2])

    def last(self, kind: type[Kind]) -> Kind | None:
        message, _ = self._latest.get(kind, (None, 0))
        return message if isinstance(message, kind) else None

    def fresh(self, kind: type[Kind]) -> Kind | None:
        """The last message of a kind that is repeated, unless it has stopped coming."""
        return self.last(kind) if kind in self._latest and self._is_fresh(self._latest[kind][1]) else None

    def is_alive(self, process: str) -> bool:
        return process in self._heartbeats and self._is_fresh(self._heartbeats[process][1])

    def facts(self, process: str) -> Facts:
        return self._heartbeats[process][0].facts if process in self._heartbeats else {}

    @property
    def map_from_odom(self) -> Transform | None:
        """None until the robot knows where it is. With no map, the odom frame stands in."""
        if not self.maps:
            return IDENTITY
        correction = self.last(m.MapCorrection)
        return correction.map_from_odom if correction and correction.localised else None

    @property
    def pose(self) -> Transform | None:
        pose, map_from_odom = self.last(m.Pose2D), self.map_from_odom
        return compose(map_from_odom, pose.transform) if pose and map_from_odom else None

    @property
    def slam_healthy(self) -> bool:
        pose = self.fresh(m.Pose2D)
        tracks = pose is not None and pose.state in (m.Tracking.TRACKING, m.Tracking.DEGRADED)
        return tracks and self.map_from_odom is not None and self.is_alive("mapper")

    @property
    def odom_calibrated(self) -> bool:
        return self.facts("uart").get("calibrated") is True

    def _is_fresh(self, heard_ns: int) -> bool:
        return self.now_ns - heard_ns <= FRESH_NS
