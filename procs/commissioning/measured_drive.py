"""Drives short legs, from standing to standing, and measures each with the lidar."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bridges.devices.bases.base import BaseDriver
from procs.commissioning.device_session import DeviceSession
from procs.commissioning.icp import ScanMatcher, points_of, travel_between
from protocol.clock import SECOND, to_ns
from protocol.config.settings import Settings
from protocol.errors import TandemError
from protocol.geometry import IDENTITY, Transform, arc, compose, wrap
from protocol.messages import ImuState, LidarScan, Message, Velocity, WheelState

STILL = Velocity()
STANDING_SCANS = 4  # merged into one view, which averages their noise
COAST_S, RUN_UP_S = 0.6, 0.45  # for the robot to stand after a leg, and to reach its speed in one
VIEW_PATIENCE_S = 15
SHORTEST_SCAN_GAP_S = 0.02  # scans closer than this give no usable rate
RATE_SCANS = 4
NEARER = 0.01  # metres by which an obstacle must be about to come closer
SCAN_PATIENCE_NS = SECOND * 2 // 5
STOP_MARGIN, BRAKING_S = 0.12, 0.5  # a leg ends if an obstacle will be this near in this time
OWN_MARGIN = 0.03  # metres round the body, within which returns are its own
WITNESSES = 3  # beams that must agree on an obstacle
TRIES = 3
TRACKED_POINTS = 300
# Metres of one wheel's travel.
LEAST_COUNTED = 0.003  # less is an encoder that flickers on one edge
MOST_AGAINST = 0.03  # counted against its command
MOST_UNCOUNTED = 0.08  # seen by the lidar with no count


class Duties(NamedTuple):
    """Power for the board's two channels, from -1 to 1, with no speed loop."""

    first: float
    second: float


class MeasuredMotion(NamedTuple):
    """Triples are forward, left and turn. The lidar's are in the axes that the robot file believes in."""

    travel: np.ndarray  # by the lidar
    rates: np.ndarray  # by the lidar, once up to speed
    wheels: np.ndarray | None  # by the encoders
    heading: float | None  # by the IMU
    seconds: float

    @property
    def distance(self) -> float:
        return math.hypot(*self.travel[:2])

    @property
    def speed(self) -> float:
        return math.hypot(*self.rates[:2])


class MeasuredDrive:
    """Until the lidar's yaw is known nobody can say where the front is, so the guard is a circle round the lidar."""

    def __init__(self, settings: Settings, bench: DeviceSession, report_moving: Callable[[bool], None]) -> None:
        self._bench, self._report_moving = bench, report_moving
        self.own_reach = settings.body.footprint.outer_radius + math.hypot(settings.lidar.x, settings.lidar.y)
        self._half_track = 0.0 if settings.body.chassis == "ackermann" else settings.base.track / 2
        self._velocity: Velocity | Duties = STILL
        self._scans: deque[LidarScan] = deque(maxlen=STANDING_SCANS)
        self._wheels = np.zeros(3)
        self._wheel_state: WheelState | None = None
        self._standing: np.ndarray | None = None
        bench.on_message, bench.on_tick = self._note, self._send

    @property
    def base(self) -> BaseDriver:
        return self._bench.base

    def clearance(self) -> float:
        """The free distance round the robot."""
        return _nearest(self._view()) - self.own_reach

    def look_again(self) -> None:
        """Call this after a pause, in which things may have moved."""
        self._standing = None

    def drive(self, velocity: Velocity | Duties, seconds: float, reach: float) -> MeasuredMotion:
        """It ends early after `reach` metres, or before an obstacle. A leg whose readings broke off is driven again."""
        for _ in range(TRIES):
            if leg := self._drive(velocity, seconds, reach):
                return leg
        raise TandemError("the lidar keeps losing track. Keep people away from the robot, and run `tandemnav doctor`")

    def _drive(self, velocity: Velocity | Duties, seconds: float, reach: float) -> MeasuredMotion | None:
        bench, ruler = self._bench, ScanMatcher(self._view())
        wheels, wheel_state, imu = self._wheels, self._wheel_state, bench.latest.get(ImuState)
        start_ns = bench.wires.now_ns
        track = _Track(ruler, start_ns, self.own_reach + OWN_MARGIN)
        self._scans.clear()
        try:
            self._command(velocity)
            while bench.wires.now_ns - start_ns < to_ns(seconds) and math.hypot(*track.pose[:2]) < reach:
                bench.step()
                if self._scans and track.follow(self._scans.popleft()) and track.is_closing_in:
                    break
                if bench.wires.now_ns - track.times_ns[-1] > SCAN_PATIENCE_NS:
                    return None
                if isinstance(velocity, Velocity) and _same_epoch(wheel_state, self._wheel_state):
                    self._check_counts(velocity, self._wheels - wheels, track.pose)
        finally:
            self._standing = None
            self._command(STILL)
        driven_s, rates = (bench.wires.now_ns - start_ns) / SECOND, track.steady_rates()
        end_ns = bench.wires.now_ns + to_ns(COAST_S)
        while bench.wires.now_ns < end_ns:
            bench.step()
            if self._scans:
                track.follow(self._scans.popleft())
        if (travel := track.finish(self._view(coast_s=0))) is None:
            return None
        counted = _same_epoch(wheel_state, self._wheel_state)
        turned = (
            bench.latest[ImuState].heading - imu.heading if imu and _same_epoch(imu, bench.latest[ImuState]) else None
        )
        if wheel_state is not None and not counted:
            return None
        return MeasuredMotion(travel, rates, self._wheels - wheels if counted else None, turned, driven_s)

    def _check_counts(self, velocity: Velocity, counted: np.ndarray, seen: Transform) -> None:
        """Ends the calibration if a board's speed loop is being misled, since that takes a wheel to full power."""
        sides = {"the left wheel": self._half_track, "the right wheel": -self._half_track}
        moved = math.hypot(*seen[:2]) + abs(seen[2]) * self._half_track
        for name, offset in (sides if self._half_track else {"the drive motor": 0.0}).items():
            way, travel = np.sign(velocity.forward - velocity.turn * offset), counted[0] - counted[2] * offset
            if way * travel < -MOST_AGAINST:
                raise TandemError(f"{name} counts against its command: swap its encoder's A and B leads")
            if way and abs(travel) < LEAST_COUNTED and moved > MOST_UNCOUNTED:
                raise TandemError(f"the robot moves, but {name} does not count: check its encoder's plug and its motor")

    def _view(self, coast_s: float = COAST_S) -> np.ndarray:
        """What the lidar sees while the robot stands."""
        if self._standing is None:
            self._bench.run(coast_s)
            self._scans.clear()
            self._bench.run(
                VIEW_PATIENCE_S, until=lambda: len(self._scans) == STANDING_SCANS and self._base_is_healthy()
            )
            if len(self._scans) < STANDING_SCANS or not self._base_is_healthy():
                raise TandemError("a device has stopped answering; run `tandemnav doctor`")
            self._standing = np.concatenate([points_of(scan, self.own_reach + OWN_MARGIN) for scan in self._scans])
        return self._standing

    def _base_is_healthy(self) -> bool:
        if self.base.fault:
            raise TandemError(self.base.fault)
        return self._bench.hub.links["base"].healthy

    def _command(self, velocity: Velocity | Duties) -> None:
        self._velocity = velocity
        self._send()

    def _send(self) -> None:
        self._report_moving(self._velocity != STILL)
        command, now_ns = self._velocity, self._bench.wires.now_ns
        if isinstance(command, Duties):
            self._bench.carry_out(self.base.apply_duties(*command, now_ns))
        else:
            self._bench.carry_out(self.base.drive(command, now_ns))

    def _note(self, message: Message) -> None:
        if isinstance(message, LidarScan):
            self._scans.append(message)
        elif isinstance(message, WheelState):
            before, self._wheel_state = self._wheel_state or message, message
            after = message.x, message.y, before.theta + wrap(message.theta - before.theta)
            self._wheels = self._wheels + travel_between((before.x, before.y, before.theta), after)


class _Track:
    """The lidar's way through one leg."""

    def __init__(self, ruler: ScanMatcher, start_ns: int, nearest: float) -> None:
        self._ruler, self._nearest = ruler, nearest
        self.pose: Transform = IDENTITY
        self.times_ns, self._travels = [start_ns], [np.zeros(3)]
        self._rates = np.zeros(3)
        self.is_closing_in = False

    def follow(self, scan: LidarScan) -> bool:
        if (seconds := (scan.time_ns - self.times_ns[-1]) / SECOND) <= SHORTEST_SCAN_GAP_S:
            return False
        step = self._rates * seconds
        guess = (*compose(self.pose, arc(*step))[:2], self.pose[2] + step[2])
        points = points_of(scan, self._nearest, self._rates.tolist())
        if (pose := self._ruler.locate(points[:: 1 + len(points) // TRACKED_POINTS], guess)) is None:
            return False
        self.times_ns.append(scan.time_ns)
        self._travels.append(self._travels[-1] + travel_between(self.pose, pose))
        # Over several scans, since a noisy rate would bend the next scan and feed its own error.
        first = max(len(self.times_ns) - RATE_SCANS, 0)
        self.pose = pose
        self._rates = (self._travels[-1] - self._travels[first]) * SECOND / (scan.time_ns - self.times_ns[first])
        then = _nearest(points - self._rates[:2] * BRAKING_S)
        self.is_closing_in = then < min(self._nearest + STOP_MARGIN, _nearest(points) - NEARER)
        return True

    def steady_rates(self) -> np.ndarray:
        seconds = (np.array(self.times_ns) - self.times_ns[0]) / SECOND
        steady = seconds >= RUN_UP_S
        return np.polyfit(seconds[steady], np.array(self._travels)[steady], 1)[0] if steady.sum() > 2 else self._rates

    def finish(self, standing: np.ndarray) -> np.ndarray | None:
        pose = self._ruler.locate(standing, self.pose)
        return None if pose is None else self._travels[-1] + travel_between(self.pose, pose)


def _nearest(points: np.ndarray) -> float:
    return float(np.sort(np.hypot(*points.T))[WITNESSES - 1]) if len(points) >= WITNESSES else math.inf


def _same_epoch(before: WheelState | ImuState | None, after: WheelState | ImuState | None) -> bool:
    return before is not None and after is not None and before.epoch == after.epoch
