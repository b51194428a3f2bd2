"""Motors behind a PCA9685: two H-bridges as on a JetBot, or an ESC and a steering servo as on a Donkeycar.

The chip has no timeout, and holds its last pulses for ever.
"""

import math

from bridges.devices.bases import pca9685_wire as wire
from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.duty_drive import UNCALIBRATED, OpenLoopDrive, bridge_levels, speed_per_duty
from bridges.devices.bases.mecanum import FULL_DUTY, least_effort
from bridges.devices.bases.open_link import drive_sign, true_steering
from bridges.devices.transport.i2c import Transfer, encode_transfers
from protocol.clock import MILLISECOND, to_ns
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Outputs
from protocol.ports import PortWrite

USUAL_BUS = "/dev/i2c-1"
READ_MODE = encode_transfers(Transfer(bytes([wire.MODE1]), 1))
POLL_NS = 90 * MILLISECOND
REFRESH_NS = 200 * MILLISECOND  # unchanged channels are written again, in case another process has stopped them
FASTEST_SERVO_HZ = 333
BRAKE_DUTY = 0.25  # of full reverse; an ESC with no brake backs at this for the moment that it lasts


def _transfers(*writes: bytes) -> bytes:
    return encode_transfers(*map(Transfer, writes))


class _Bridges:
    """Two H-bridges."""

    stop, arming_ns = wire.ALL_OFF, 0

    def __init__(self, settings: Settings) -> None:
        self._board, self._drive = settings.pca9685, OpenLoopDrive(settings.base)

    def writes(self, velocity: Velocity, now_ns: int) -> tuple[list[bytes], AppliedVelocity]:
        board, ((first, second), applied) = self._board, self._drive.duties(velocity, now_ns)
        motors = (board.left, first), (board.left_copy, first), (board.right, second), (board.right_copy, second)
        levels = [
            pair for channels, duty in motors for pair in zip(bridge_levels(duty, len(channels)), channels, strict=True)
        ]
        # Low levels first, so that no bridge has both inputs high in between.
        return [wire.set_duty(channel, level) for level, channel in sorted(levels)], applied


class _EscAndServo:
    """A car. After driving forward, its ESC takes a reverse pulse as a brake, and backs only after a neutral one."""

    def __init__(self, settings: Settings) -> None:
        self._base, self._body, self._board = settings.base, settings.body, settings.pca9685
        if self._board.pwm_hz > FASTEST_SERVO_HZ:
            raise InputError(f"pca9685.pwm_hz is {self._board.pwm_hz:g}, and a car's servo and ESC need 50 or 60")
        self.stop, self.arming_ns = self._throttle(0.0), to_ns(self._board.arming_time)
        self._steering = 0.0
        self._may_reverse = False  # an earlier run may have ended going forward
        self._braking_ns: int | None = None

    def writes(self, velocity: Velocity, now_ns: int) -> tuple[list[bytes], AppliedVelocity]:
        base, body, limit = self._base, self._body, math.radians(self._body.max_steering_deg)
        if velocity.forward:
            self._steering = max(-limit, min(limit, math.atan(velocity.turn / velocity.forward * body.wheelbase)))
        effort = min(
            max(abs(velocity.forward) / speed_per_duty(base), least_effort(base)), FULL_DUTY - base.friction_duty
        )
        way = math.copysign(1, velocity.forward) if velocity.forward else 0.0
        wanted = way * drive_sign(base) * (effort + base.friction_duty) / FULL_DUTY
        duty = self._through_brake(wanted, now_ns)
        forward = way * effort * speed_per_duty(base) if duty == wanted else 0.0
        turn = forward * math.tan(self._steering) / body.wheelbase
        applied = AppliedVelocity(now_ns, forward, turn * body.pivot_offset, turn, base.speed_per_duty > 0)
        return [self._throttle(duty), self._servo(self._steering, limit)], applied

    def _through_brake(self, duty: float, now_ns: int) -> float:
        if duty >= 0:
            self._may_reverse, self._braking_ns = self._may_reverse and not duty, None
        elif not self._may_reverse:
            self._braking_ns = now_ns if self._braking_ns is None else self._braking_ns
            pause_ns, elapsed_ns = to_ns(self._board.reverse_pause), now_ns - self._braking_ns
            if elapsed_ns < 2 * pause_ns:
                return -BRAKE_DUTY if elapsed_ns < pause_ns else 0.0
            self._may_reverse = True
        return duty

    def _throttle(self, duty: float) -> bytes:
        board = self._board
        full_us = board.forward_us if duty > 0 else board.reverse_us
        return wire.set_pulse(board.throttle, board.neutral_us + abs(duty) * (full_us - board.neutral_us), board.pwm_hz)

    def _servo(self, steering: float, limit: float) -> bytes:
        board, trim = self._board, true_steering(self._base, 0.0)
        share = max(-1.0, min(1.0, (steering - trim) / (true_steering(self._base, 1.0) - trim) / limit))
        left_us, right_us = board.steering_left_us, board.steering_right_us
        return wire.set_pulse(board.steering, (left_us + right_us + share * (left_us - right_us)) / 2, board.pwm_hz)


class Pca9685Driver(BaseDriver):
    title = "PCA9685 board"
    by_duty = True

    def __init__(self, settings: Settings) -> None:
        self._motors = _EscAndServo(settings) if settings.body.chassis == "ackermann" else _Bridges(settings)
        stop, address = _transfers(self._motors.stop), settings.pca9685.address
        super().__init__(settings, 0, stop, usual_path=USUAL_BUS, i2c_address=address, i2c_transfers=True)
        self.start_patience_ns += self._motors.arming_ns
        self._hertz = settings.pca9685.pwm_hz
        self._warned = self.calibrated = settings.base.speed_per_duty > 0
        self._poll_ns = self._refresh_ns = 0
        self._armed_ns: int | None = None  # None until the chip has been started
        self._written: list[bytes] = []

    def opened(self, now_ns: int) -> Outputs:
        warnings, self._warned = [] if self._warned else [UNCALIBRATED], True
        return self._set_up(now_ns), *warnings

    def tick(self, now_ns: int) -> Outputs:
        if now_ns < self._poll_ns:
            return ()
        self._poll_ns, start = now_ns + POLL_NS, b""
        if self._armed_ns is None:
            self._armed_ns, start = now_ns + self._motors.arming_ns, _transfers(wire.RUN, self._motors.stop)
        return (self.write(start + READ_MODE),)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        """Each byte is MODE1. A chip that has lost power wakes up asleep, and without auto-increment."""
        if self._armed_ns is None or not data:
            return ()
        if data[-1] & (wire.SLEEP | wire.AUTO_INCREMENT) != wire.AUTO_INCREMENT:
            self.counts["base_restarts"] += 1
            return (self._set_up(now_ns),)
        if now_ns >= self._armed_ns:
            self.heard_ns = now_ns
        return ()

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if self.heard_ns is None:
            return ()
        writes, applied = self._motors.writes(velocity, now_ns)
        if now_ns >= self._refresh_ns:
            self._written, self._refresh_ns = [], now_ns + REFRESH_NS
        changed, self._written = [write for write in writes if write not in self._written], writes
        return (self.write(_transfers(*changed)), applied) if changed else (applied,)

    def _set_up(self, now_ns: int) -> PortWrite:
        self.heard_ns, self._poll_ns, self._refresh_ns = None, now_ns + POLL_NS, 0
        self._armed_ns, self._written = None, []
        return self.write(_transfers(wire.ALL_OFF, *wire.set_rate(self._hertz)))
