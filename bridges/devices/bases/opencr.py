"""The TurtleBot3's OpenCR board. It stops the wheels unless its heartbeat changes within half a second."""

import math

from bridges.devices.bases import opencr_wire as wire
from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.battery import BatteryGauge
from bridges.devices.bases.kinematics import (
    WheelCounter,
    forward_kinematics,
    inverse_kinematics,
    top_wheel_speed,
    wrap_count,
)
from bridges.devices.imus.heading import HeadingTracker
from bridges.devices.transport.clock_sync import BoardClock
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Notice, Output, Outputs

STOP = wire.speed_request(0, 0)
READ_MODEL, READ_STATE = wire.read_request(wire.ROBOT_MODEL, 4), wire.read_request(wire.UPTIME, wire.STATE_BYTES)
NO_MOTORS = "the OpenCR board cannot reach its motors: turn its power switch on, and check the battery and their cables"
TRACK_TOLERANCE = 0.25  # calibration never moves the track this far from the model's


class OpenCrDriver(BaseDriver):
    title = "OpenCR board"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, wire.BAUD, STOP)
        self._settings, self._base = settings, settings.base
        self._gauge, self._tracker = BatteryGauge(settings.base.low_battery_volts), HeadingTracker(settings.imu)
        self._beat, self._remainder = 0, 0.0
        self._begin(0)

    def _begin(self, now_ns: int) -> None:
        self._parser, self._clock = wire.DynamixelParser(self.counts), BoardClock()
        self._wheels = WheelCounter(self._base, top_wheel_speed(self._settings), self.counts)
        self._model: wire.RobotModel | None = None

    def opened(self, now_ns: int) -> Outputs:
        self._begin(now_ns)
        return (self.write(STOP),)

    def lost(self, now_ns: int) -> Outputs:
        self._begin(now_ns)
        return self._tracker.lose(now_ns)

    def tick(self, now_ns: int) -> Outputs:
        return (self.write(READ_STATE if self._model else READ_MODEL),)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        for instruction, parameters in self._parser.feed(data):
            # Replies do not say what they answer, but each of our requests has its own length.
            reply = parameters[1:] if instruction == wire.REPLY else b""
            if len(reply) == 4 and not self._model:
                outputs += self._identify(int.from_bytes(reply, "little"))
            elif len(reply) == wire.STATE_BYTES:
                outputs += self._on_state(wire.decode_state(reply), now_ns)
        return outputs

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if (model := self._model) is None:
            return ()
        base, scale = self._base, wire.WHEEL_DIAMETER / self._base.wheel_diameter
        first, second = inverse_kinematics(base, velocity.forward * scale, velocity.turn * scale)
        # The board would cut each wheel's speed by itself, which bends the path.
        share = model.top_speed / max(abs(first), abs(second), model.top_speed)
        # It takes whole hundredths. Carrying the remainder keeps slow speeds right on average.
        owed = (first + second) and 50 * (first + second) * share + self._remainder
        forward, turn = round(owed), round(100 * (second - first) / model.track * share)
        self._remainder = owed - forward
        swing = turn * model.track / 2
        applied = forward_kinematics(base, (forward - swing) / 100 / scale, (forward + swing) / 100 / scale)
        self._beat = (self._beat + 1) % 256
        command = wire.write_request(wire.HEARTBEAT, bytes([self._beat])) + wire.speed_request(forward, turn)
        return self.write(command), AppliedVelocity(now_ns, applied[0], 0.0, applied[1])

    def _identify(self, number: int) -> Outputs:
        model = self._model = wire.MODELS.get(number, wire.MODELS[wire.BURGER])
        if abs(self._base.track / model.track - 1) < TRACK_TOLERANCE:
            return ()
        return (
            Notice(f"the board says that it is a {model.name}: set base.track = {model.track}, and its size", True),
        )

    def _on_state(self, state: wire.OpenCrState, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        self.heard_ns, self.fault = now_ns, "" if state.motors_answer else NO_MOTORS
        if self._clock.restarted(state.board_ms):
            self.counts["base_restarts"] += 1
            self._wheels.restart()
            outputs += self._tracker.lose(now_ns)
        if state.motors_answer and not state.torque_on:
            outputs.append(self.write(wire.write_request(wire.TORQUE, b"\x01")))
        time_ns = self._clock.stamp(state.board_ms, now_ns)
        metres = math.pi * self._base.wheel_diameter / wire.COUNTS_PER_TURN
        outputs += self._wheels.update(state.counts, time_ns, metres, wrap_count)
        if state.yaw is not None and self._settings.imu.model == "base":
            outputs += self._tracker.update(state.yaw, time_ns)
        return *outputs, *self._gauge.update(state.volts, now_ns)
