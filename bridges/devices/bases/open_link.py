"""Any motor board on the open link: differential, mecanum or a car."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.battery import BatteryGauge
from bridges.devices.bases.kinematics import Odometer, forward_kinematics, from_channels, inverse_kinematics
from bridges.devices.imus.heading import HeadingTracker
from bridges.devices.open_link import codec as link
from bridges.devices.open_link.driver import LinkDriver
from protocol.clock import SECOND
from protocol.config.sections.base import Base
from protocol.config.settings import Settings
from protocol.geometry import Point
from protocol.messages import AppliedVelocity, Hazards, LidarScan, Velocity
from protocol.node import Notice, Outputs

MAX_MOVE_ID = 255
REMEMBERED_GAPS = 8
PATIENCE_GAPS = 2.5  # two reports in a row may be damaged
UNPLACED = "the board reports a bumper or cliff sensor that [hazards] does not place; it is taken to be at the front"


def drive_sign(base: Base) -> int:
    """A car's one motor is on the left channel."""
    return -1 if base.reverse_left else 1


def true_steering(base: Base, sent: float) -> float:
    return sent * base.steering_scale * (-1 if base.swap_sides else 1) + math.radians(base.steering_trim_deg)


class OpenLinkDriver(LinkDriver, BaseDriver):
    title = "open-link board"
    calibrated = False  # until it reports its wheels

    def __init__(self, settings: Settings) -> None:
        BaseDriver.__init__(self, settings, link.BAUD, link.STOP)
        self._base, self._body, self._lidar = settings.base, settings.body, settings.lidar
        self._uses_heading = settings.imu.model == "base"
        self._tracker, self._gauge = HeadingTracker(settings.imu), BatteryGauge(settings.base.low_battery_volts)
        self._odometer = Odometer(0)
        self._travel: tuple[float, ...] = ()
        self._steering = 0.0
        self._move_id, self._move_signs = 0, (0, 0)
        self._sensors, self._front = settings.hazards, (settings.body.footprint.front, 0.0)
        self._has_unplaced_sensor = False
        self._gaps_ns = deque([SECOND] * REMEMBERED_GAPS, maxlen=REMEMBERED_GAPS)
        self._set_patience()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        before_ns = self.heard_ns
        outputs = super().receive(data, now_ns)
        if before_ns is not None and self.heard_ns == now_ns > before_ns:
            self._gaps_ns.append(min(now_ns - before_ns, SECOND))
            self._set_patience()
        return outputs

    def _set_patience(self) -> None:
        """A board need only send its name once a second, so its silence is judged by its own usual rate."""
        patience_ns = int(PATIENCE_GAPS * sorted(self._gaps_ns)[-2])
        self.answer_patience_ns = max(BaseDriver.answer_patience_ns, patience_ns)
        self.silence_patience_ns = max(BaseDriver.silence_patience_ns, patience_ns)

    def opened(self, now_ns: int) -> Outputs:
        self._travel = ()
        return *super().opened(now_ns), self.write(link.STOP)

    def lost(self, now_ns: int) -> Outputs:
        self._travel = ()
        return self._tracker.lose(now_ns)

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        # Until the port has proved to be the board's, it gets nothing but the first stop.
        if self.heard_ns is None:
            return ()
        command: link.Line
        forward, left, turn = velocity.forward, velocity.left, velocity.turn
        if self._body.chassis == "ackermann":
            command = self._steer(forward, turn)
            left, turn = self._swing(forward)
        else:
            left = left if self._body.chassis == "mecanum" else 0.0
            command = self._board_move(velocity) or self._twist(forward, left, turn)
        return self.write(link.encode(command)), AppliedVelocity(now_ns, forward, left, turn, self.calibrated)

    def on_line(self, line: link.Line, now_ns: int) -> Outputs:
        if isinstance(line, link.Supply):
            return self._gauge.update(line.volts, now_ns)
        if not isinstance(line, link.Wheels | link.Heading | link.Ranges | link.Switches):
            return ()
        restart = self.lost(now_ns) if self.clock.restarted(line.board_ms) else ()
        time_ns = self.clock.stamp(line.board_ms, now_ns)
        if isinstance(line, link.Wheels):
            return *restart, *self._count(line.travel, time_ns)
        if isinstance(line, link.Switches):
            return *restart, *self._hazards(line, time_ns)
        if isinstance(line, link.Heading):
            return *restart, *(self._tracker.update(line.angle, time_ns) if self._uses_heading else ())
        # Beside a lidar, a narrow ranger's scans would pass for whole turns.
        return *restart, *([self._scan(line, time_ns)] if self._lidar.model == "none" else ())

    def _hazards(self, line: link.Switches, time_ns: int) -> Outputs:
        sensors, was_known = self._sensors, self._has_unplaced_sensor
        bumps, cliffs = self._tripped(line.bumpers, sensors.bumpers), self._tripped(line.cliffs, sensors.cliffs)
        hazards = Hazards(time_ns, bumps, cliffs, line.lifted)
        return (hazards,) if self._has_unplaced_sensor == was_known else (hazards, Notice(UNPLACED, warning=True))

    def _tripped(self, mask: int, places: Sequence[Point]) -> tuple[Point, ...]:
        tripped = [place for bit, place in enumerate(places) if mask >> bit & 1]
        if mask >> len(places):
            self._has_unplaced_sensor = True
            tripped.append(self._front)
        return tuple(tripped)

    def _twist(self, forward: float, left: float, turn: float) -> link.TwistCommand:
        base = self._base
        first, second = (speed / base.wheel_scale for speed in inverse_kinematics(base, forward, turn))
        left *= self._strafe_sign / base.wheel_scale
        return link.TwistCommand((first + second) / 2, left, (second - first) / base.track)

    @property
    def _strafe_sign(self) -> int:
        return -1 if self._base.reverse_left != self._base.swap_sides else 1

    def _board_move(self, velocity: Velocity) -> link.BoardMove | None:
        if not self._base.board_moves:
            return None
        distance, angle = velocity.distance, velocity.angle
        signs, before = (int(np.sign(distance)), int(np.sign(angle))), self._move_signs
        self._move_signs = signs
        if not any(signs):
            return None
        self._move_id = self._move_id if signs == before else self._move_id % MAX_MOVE_ID + 1
        move = self._twist(distance, 0.0, angle)
        return link.BoardMove(self._move_id, move.forward, move.turn)

    def _steer(self, forward: float, turn: float) -> link.Steer:
        base, limit = self._base, math.radians(self._body.max_steering_deg)
        if forward:
            self._steering = min(max(math.atan(turn / forward * self._body.wheelbase), -limit), limit)
        trim = true_steering(base, 0.0)
        sent = (self._steering - trim) / (true_steering(base, 1.0) - trim)
        return link.Steer(forward * drive_sign(base) / base.wheel_scale, sent)

    def _swing(self, forward: float) -> tuple[float, float]:
        """How far a car's centre goes left, and how far it turns, while it goes this far forward."""
        turn = forward * math.tan(self._steering) / self._body.wheelbase
        return turn * self._body.pivot_offset, turn

    def _count(self, travel: tuple[float, ...], time_ns: int) -> Outputs:
        base = self._base
        if len(travel) == 1 and self._body.chassis != "ackermann":
            self.counts["link_wrong_wheel_count"] += 1
            return ()
        if len(travel) != len(self._travel):
            self._odometer, self._travel, self.calibrated = Odometer(time_ns), travel, True
        steps = [link.wheel_step(*pair) * base.wheel_scale for pair in zip(self._travel, travel, strict=True)]
        self._travel = travel
        if self._body.chassis == "ackermann":
            forward = drive_sign(base) * sum(steps) / len(steps)
            return (self._odometer.step(time_ns, forward, *self._swing(forward)),)
        pairs = len(steps) // 2
        forward, turn = forward_kinematics(base, sum(steps[0::2]) / pairs, sum(steps[1::2]) / pairs)
        left = 0.0
        if self._body.chassis == "mecanum" and pairs == 2:
            front, rear = from_channels(base, *steps[:2]), from_channels(base, *steps[2:])
            left = (front[1] - front[0] + rear[0] - rear[1]) / 4
        return (self._odometer.step(time_ns, forward, left, turn),)

    def _scan(self, line: link.Ranges, time_ns: int) -> LidarScan:
        lidar, count = self._lidar, len(line.ranges)
        angles = (line.first + line.step * np.arange(count)).astype(np.float32)
        ranges, qualities = np.array(line.ranges, np.float32), np.full(count, 255, np.uint8)
        ranges[ranges > lidar.range_max] = np.inf
        return LidarScan(time_ns, angles, ranges, qualities, np.zeros_like(ranges), lidar.range_max, lidar.x, lidar.y)


build_driver = OpenLinkDriver
