"""The latest message of each kind, and what follows from them."""

from typing import TypeVar

from procs.runtime.monitor.track import DrivenTrack
from procs.table import process_named
from protocol import messages as m
from protocol.clock import SECOND
from protocol.config.run import RunSpec
from protocol.geometry import IDENTITY, Transform, compose
from protocol.grid import GridMirror
from protocol.messages.system import Facts

Kind = TypeVar("Kind", bound=m.Message)

# A resting robot repeats its messages once a second, and they are timed as they are read, twice a second.
FRESH_NS = 5 * SECOND // 2
WAKING_NS = 8 * SECOND  # for a lidar to spin up again
GRID_REQUEST_NS = SECOND
_NO_NOTES = m.MapNotes()
_WITHOUT_JOB = (m.MissionState.IDLE, m.MissionState.DONE, m.MissionState.FAILED)

# What `BusState` and the headline need, apart from heartbeats.
STATE_TOPICS = (
    m.Pose2D,
    m.MapCorrection,
    m.GridUpdate,
    m.MissionStatus,
    m.MapNotes,
    m.RoomMap,
    m.MotorStatus,
    m.LidarDemand,
    m.Battery,
)


class BusState:
    """`maps`, `drives` and `plans` say whether this run has a mapper, wheels and a planner."""

    def __init__(self, spec: RunSpec, track: DrivenTrack) -> None:
        self.spec = spec
        self.maps, self.drives, self.plans = (process_named(n).wanted(spec) for n in ("mapper", "motor", "planner"))
        self.mirror = GridMirror()
        self.track = track
        self.now_ns = 0
        self._latest: dict[type, tuple[m.Message, int]] = {}
        self._heartbeats: dict[str, tuple[m.Heartbeat, int]] = {}
        self._next_grid_request_ns = self._awake_by_ns = 0

    def hear(self, messages: list[m.Message], now_ns: int) -> None:
        self.now_ns = now_ns
        if self.resting:
            self._awake_by_ns = now_ns + WAKING_NS
        for message in messages:
            if isinstance(message, m.GridUpdate):
                self.apply_grid(message)
            elif isinstance(message, m.Heartbeat):
                self._heartbeats[message.process] = message, now_ns
            else:
                self._latest[type(message)] = message, now_ns
                if isinstance(message, m.Pose2D) and (pose := self.pose):
                    self.track.add(*pose[:2])

    def apply_grid(self, update: m.GridUpdate) -> None:
        self.mirror.apply(update)

    def grid_request(self) -> m.GridRequest | None:
        """A request to publish, once a second for as long as the mirror is out of step."""
        if not self.maps or self.mirror.in_step or self.now_ns < self._next_grid_request_ns:
            return None
        self._next_grid_request_ns = self.now_ns + GRID_REQUEST_NS
        return m.GridRequest()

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
    def warnings(self) -> list[str]:
        """Those of the processes that are alive."""
        beats = (beat for name, (beat, _) in sorted(self._heartbeats.items()) if self.is_alive(name))
        return [warning for beat in beats for warning in beat.warnings]

    @property
    def notes(self) -> m.MapNotes:
        return self.last(m.MapNotes) or _NO_NOTES

    @property
    def rooms(self) -> tuple[m.Room, ...]:
        room_map = self.last(m.RoomMap)
        return room_map.rooms if room_map else ()

    @property
    def has_job(self) -> bool:
        """Paused or not. A robot that is looking for its place does not say, so it is taken to have one."""
        mission = self.last(m.MissionStatus)
        return mission is not None and mission.state not in _WITHOUT_JOB

    @property
    def resting(self) -> bool:
        """Whether the robot is parked with its lidar off. There are then no scans, and no new poses."""
        demand = self.last(m.LidarDemand)
        return demand is not None and not demand.wanted

    @property
    def odom(self) -> m.Pose2D | None:
        """The pose in the odom frame, for as long as it can be believed."""
        return self.last(m.Pose2D) if self.resting or self.now_ns < self._awake_by_ns else self.fresh(m.Pose2D)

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
        tracks = self.odom is not None and self.odom.state in (m.Tracking.TRACKING, m.Tracking.DEGRADED)
        return tracks and self.map_from_odom is not None and self.is_alive("mapper")

    @property
    def odom_calibrated(self) -> bool:
        return self.facts("uart").get("calibrated") is True

    def _is_fresh(self, heard_ns: int) -> bool:
        return self.now_ns - heard_ns <= FRESH_NS
