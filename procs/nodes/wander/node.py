"""Feeds scans and odometry to the navigator, and asks `motor` for the velocity that it wants."""

import math
from collections.abc import Sequence

import msgspec

from bridges.firmware.bundle.tuning import millimetres, tenths, tuning_from
from bridges.firmware.navigator.navigator import CRUISING, Navigator
from procs.nodes.wander.dead_reckoning import DeadReckoning
from procs.nodes.wander.frames import lidar_frame, ranger_frame
from procs.nodes.wander.outputs import OdometryTrack, run_files
from procs.nodes.wander.requests import Requests
from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND
from protocol.config.run import RunSpec
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.messages.system import Facts
from protocol.node import Checkpoint, Node, Notice, Output, Outputs
from protocol.order_table import FirstCopies, answered_by

SCAN_GAP_NS = SECOND // 2
GIVE_WAY_NS = 300 * MILLISECOND  # the gate has held the robot for this long
RETREAT_NS = SECOND  # after a bumper or a cliff sensor has cleared
RETREAT_SPEED = 0.1  # m/s
NO_MAP = "wander keeps no map: this order needs a lidar robot, started with `up`"
UNCALIBRATED = "the base is uncalibrated and has no encoders, so the saved track is only a rough guess"


class WanderCheckpoint(msgspec.Struct):
    reckoning: DeadReckoning
    paused: bool
    escapes: int
    grid: tuple[int, int, bytes]


class WanderNode(Node):
    subscribes = (
        m.LidarScan,
        m.WheelState,
        m.AppliedVelocity,
        m.ImuState,
        m.Battery,
        m.Hazards,
        m.MotorStatus,
        m.Order,
    )
    tick_ns = 100 * MILLISECOND

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.navigator = Navigator(tuning_from(settings))
        self._frame = ranger_frame if settings.lidar.model == "none" else lidar_frame
        self._reckoning, self._track, self._requests = DeadReckoning(), OdometryTrack(), Requests(settings.body)
        self._motor, self._orders = m.MotorStatus(), FirstCopies()
        self._paused = self._battery_low = self._warned = False
        self._start_ns = self._scan_ns = self._free_ns = self._status_ns = 0
        self._retreat, self._retreat_until_ns = 0.0, 0

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        self._track = OdometryTrack(journal)
        if checkpoint is not None:
            saved, grid = msgspec.msgpack.decode(checkpoint, type=WanderCheckpoint), self.navigator.around.grid
            self._reckoning, self._paused, self.navigator.escapes = saved.reckoning, saved.paused, saved.escapes
            grid.column, grid.row, grid.cells[:] = saved.grid

    def start(self, now_ns: int) -> Outputs:
        self._start_ns = self._status_ns = now_ns
        return (self._status(),)

    def on_message(self, message: m.Message, now_ns: int) -> Outputs:
        match message:
            case m.WheelState():
                self._reckoning.on_wheels(message)
            case m.AppliedVelocity():
                self._reckoning.on_command(message)
            case m.ImuState():
                self._reckoning.on_gyro(message)
            case m.LidarScan():
                shown = m.SyncedScan(message, self._reckoning.message(message.time_ns), matched=False)
                return *self._on_scan(message, now_ns), shown
            case m.MotorStatus():
                before, self._motor = self._motor, message
                return (self._status(),) if message.stopped != before.stopped else ()
            case m.Hazards(bumps=bumps, cliffs=cliffs, lifted=False) if bumps or cliffs:
                self._retreat = -math.copysign(RETREAT_SPEED, sum(x for x, _ in (*bumps, *cliffs)))
                self._retreat_until_ns = now_ns + RETREAT_NS
            case m.Battery():
                self._battery_low |= message.low
            case m.Order():
                return self._on_order(message)
        return ()

    def on_tick(self, now_ns: int) -> Outputs:
        outputs: list[Output] = [self._reckoning.message(now_ns)]
        if now_ns - self._status_ns >= SECOND:
            self._status_ns = now_ns
            outputs += *self._track.journal(), self._checkpoint(), self._status()
        if not (self._reckoning.is_measured or self._warned):
            self._warned = True
            outputs.append(Notice(UNCALIBRATED, warning=True))
        return outputs

    def stop(self, now_ns: int) -> Outputs:
        return *self._track.journal(), self._checkpoint(), *run_files(self.navigator.around.grid, self._track)

    def facts(self) -> Facts:
        return {"escapes": self.navigator.escapes}

    @property
    def _is_held(self) -> bool:
        return self._paused or self._battery_low or self._motor.stopped or self._motor.manual

    def _on_scan(self, scan: m.LidarScan, now_ns: int) -> Outputs:
        navigator, (x, y, theta) = self.navigator, self._reckoning.pose
        if not self._track.add(scan.time_ns, self._reckoning.pose):
            self.counts["poses_past_track_limit"] += 1
        # Commands are applied only once the base is up; a move begun before that would time out.
        waits = self._is_held or self._reckoning.command is None
        if now_ns - self._scan_ns > SCAN_GAP_NS:
            navigator.halt()
        self._scan_ns = now_ns
        blocked = self._motor.progress == m.PathProgress.BLOCKED
        if not blocked or navigator.state != CRUISING:
            self._free_ns = now_ns
        pose = millimetres(x), millimetres(y), tenths(theta)
        navigator.step((now_ns - self._start_ns) // MILLISECOND, pose, *self._frame(scan))
        if waits:
            navigator.halt()
            return ()
        if now_ns < self._retreat_until_ns:
            return (m.VelocityRequest(self._retreat),)
        if self._retreat:
            self._retreat = 0.0
            navigator.give_way(stalled=True)
        if now_ns - self._free_ns >= GIVE_WAY_NS and navigator.state == CRUISING:
            self.counts["held_by_gate"] += 1
            navigator.give_way(stalled=True)
        return (self._requests.make(navigator, blocked, now_ns),)

    def _on_order(self, order: m.Order) -> Outputs:
        command, is_first = order.command, self._orders.is_first(order)
        if isinstance(command, m.Pause | m.Unpause | m.Explore) or command == m.Resume():
            outputs: list[Output] = []
            if is_first:
                self._paused = isinstance(command, m.Pause)
                outputs += self._checkpoint(), self._status(), *([m.VelocityRequest()] if self._paused else [])
            if answered_by(command) != "motor":
                outputs.append(m.OrderStatus(order.id, m.OrderState.DONE, self._status().state))
            return outputs
        if isinstance(command, m.Save):
            files = run_files(self.navigator.around.grid, self._track) if is_first else []
            return *files, m.OrderStatus(order.id, m.OrderState.DONE, "saved the mini grid and the track")
        if answered_by(command) == "motor":
            return ()
        return (m.OrderStatus(order.id, m.OrderState.FAILED, NO_MAP),)

    def _status(self) -> m.MissionStatus:
        if self._battery_low:
            return m.MissionStatus(m.MissionState.FAILED, "the battery is low, and wander knows no way home")
        # While it is only driven by hand it is not paused: it would wander on as soon as the hand let go.
        stands = self._paused or self._motor.stopped
        return m.MissionStatus(m.MissionState.PAUSED if stands else m.MissionState.WANDERING)

    def _checkpoint(self) -> Checkpoint:
        grid = self.navigator.around.grid
        saved = WanderCheckpoint(
            self._reckoning, self._paused, self.navigator.escapes, (grid.column, grid.row, bytes(grid.cells))
        )
        return Checkpoint(msgspec.msgpack.encode(saved))


def check_robot(settings: Settings) -> None:
    if settings.base.driver == "esp-car" or (settings.body.chassis == "ackermann" and not settings.body.can_reverse):
        raise InputError("wander needs a robot that can turn on the spot or reverse, and this one cannot: use explore")


def build(spec: RunSpec) -> WanderNode:
    check_robot(spec.settings)
    return WanderNode(spec.settings)
