"""The Maqueen Plus V3's motor board, on I2C. Calls may raise OSError."""

from typing import TYPE_CHECKING

from bridges.firmware.maqueen.odometry import SpeedWheel
from bridges.firmware.maqueen.ticks import TickWheel
from bridges.firmware.navigator.trig import sign

if TYPE_CHECKING:
    from bridges.firmware.bundle.tuning import I2cPort, Tuning

_ADDRESS = 0x10
_MOTORS = 0x00
_TICKS = 0x04
_VERSION_LENGTH = 0x32
_MOVE_CONTROL = 0x3C
_MOVE_DIRECTION = 0x40
_DISTANCE_HIGH = 0x41
_DISTANCE_LOW = 0x42
_TURN_DIRECTION = 0x43
_TURN_SIZE = 0x44
_RESET = 0x49
_SPEEDS = 0x4C
_MOVE_LEVEL = 0x55
_TURN_LEVEL = 0x56
_MOVE_STATE = 0x57
_START = 0x06
_ABORT = 0x10
_LEVEL = 2  # the only speed level that the vendor's code uses
_RESET_MS = 100
_STOP_TRIES = 5
_HELD_BACK_UM = 12000  # odometry stays this far short of a move's end until the board says that it is over


class MotorBoard:
    def __init__(self, bus: "I2cPort", tuning: "Tuning") -> None:
        self._bus, self._tuning = bus, tuning
        self._wheels = (SpeedWheel(), SpeedWheel())
        self._ticks = [TickWheel(tuning.wheel, tuning.ticks_per_turn) for _ in range(2)]
        self._gains = [1024, 1024]  # corrections to the duty, learnt from the speed registers
        self._directions = [1, 1]
        self.forget()

    def forget(self) -> None:
        """The board is reset before its next use."""
        self._reset_ms: int | None = None
        self._ready = False
        self._left_um: list[int] = []  # what remains of the running move, for each wheel
        self._set_speeds(0, 0)

    def is_ready(self, now: int) -> bool:
        if self._reset_ms is None:
            self._write(_RESET, 1)
            self._reset_ms = now
        elif not self._ready and now - self._reset_ms >= _RESET_MS:
            self._ready = self._read(_VERSION_LENGTH, 1)[0] > 0
        return self._ready

    def run(self, speed: int, turn: int) -> None:
        """Drives at mm/s and tenths of a degree a second. It aborts a running move."""
        tuning = self._tuning
        if self._left_um:
            self._write(_MOVE_CONTROL, _ABORT)
            self._left_um = []
        self._set_speeds(speed, turn)
        duties = [_MOTORS]
        for wheel, gain in zip(self._wheels, self._gains):
            duty = tuning.dead_duty + (abs(wheel.command) * gain >> 10) * (255 - tuning.dead_duty) // tuning.top_speed
            duties += [wheel.command < 0, min(duty, 255) if wheel.command else 0]
        # Sent even when unchanged: the board may have a timeout, or may have lost power for a moment.
        self._bus.write(_ADDRESS, bytes(duties))

    def stop(self) -> None:
        """Stops both kinds of motion, whatever the board is believed to be doing. It never raises."""
        for _ in range(_STOP_TRIES):
            try:
                self._left_um = [0]
                self.run(0, 0)
                return
            except OSError:
                pass

    def move(self, now: int, distance: int, angle: int) -> None:
        """Starts the board's own move: by mm or, if that is zero, by tenths of a degree."""
        tuning = self._tuning
        self.run(0, 0)
        if distance:
            size = min((abs(distance) + 5) // 10, 5999)
            self._write(_MOVE_DIRECTION, 1 + (distance < 0), _MOVE_LEVEL, _LEVEL)
            self._write(_DISTANCE_HIGH, size >> 8, _DISTANCE_LOW, size & 255)
            self._set_speeds(sign(distance) * tuning.move_speed, 0)
            way = size * 10000
        else:
            size = min((abs(angle) + 5) // 10, 180)
            self._write(_TURN_DIRECTION, 1 + ((angle < 0) == tuning.positive_is_left), _TURN_LEVEL, _LEVEL)
            self._write(_TURN_SIZE, size)
            self._set_speeds(0, sign(angle) * tuning.move_turn_rate)
            way = size * tuning.track * 8727 // 1000
        self._left_um = [way, way]
        self._deadline = now + 1000 + 2 * way // max(abs(self._wheels[0].command), 1)
        self._write(_MOVE_CONTROL, _START)

    def speeds(self) -> list[int]:
        """Left and right, in mm/s and unsigned."""
        return [2 * value for value in self._read(_SPEEDS, 2)]

    def travel(self, now: int, elapsed_ms: int) -> list[int]:
        """How far each wheel went in that time, in micrometres. It also ends a move that is over or overdue."""
        source = self._tuning.odometry
        readings = self.speeds() if source == "speeds" else (None, None)
        steps = [wheel.travel(elapsed_ms, reading) for wheel, reading in zip(self._wheels, readings)]
        if self._left_um:
            self._follow_move(now, steps)
        else:
            for side, wheel in enumerate(self._wheels):
                reading = readings[side]
                if reading and wheel.settled():
                    error = (abs(wheel.command) - reading) * elapsed_ms // abs(wheel.command)
                    self._gains[side] = max(600, min(self._gains[side] + error, 1600))
        if source == "ticks":
            data = self._read(_TICKS, 4)
            steps = [self._ticks[k].travel(data[2 * k] << 8 | data[2 * k + 1], self._directions[k]) for k in (0, 1)]
        return steps

    def _follow_move(self, now: int, steps: list[int]) -> None:
        """The board's own measure of a finished move is better than the speed registers', so it has the last word."""
        over = self._read(_MOVE_STATE, 1)[0] != 1
        for side, left in enumerate(self._left_um):
            way = left if over else max(0, min(steps[side] * self._directions[side], left - _HELD_BACK_UM))
            steps[side] = way * self._directions[side]
            self._left_um[side] -= way
        if over:
            self._left_um, self._wheels = [], (SpeedWheel(), SpeedWheel())
        elif now > self._deadline:
            self.stop()

    def _set_speeds(self, speed: int, turn: int) -> None:
        aside = sign(turn) * ((abs(turn) * self._tuning.track + 573) // 1146)
        for side, wanted in enumerate((speed - aside, speed + aside)):
            self._wheels[side].drive(wanted)
            self._directions[side] = sign(wanted) or self._directions[side]

    def _write(self, *pairs: int) -> None:
        """Register, value, register, value...: a transfer for each pair, as the vendor's code sends them."""
        for index in range(0, len(pairs), 2):
            self._bus.write(_ADDRESS, bytes(pairs[index : index + 2]))

    def _read(self, register: int, count: int) -> bytes:
        self._bus.write(_ADDRESS, bytes([register]))
        return self._bus.read(_ADDRESS, count)
