"""The Maqueen Plus V3's motor board as an I2C device. Where the real one is unknown, this one takes the worse case."""

import math

from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings

ADDRESS = 0x10
MOVE_SPEED = 0.2
MOVE_TURN_RATE = math.radians(120)
DISTANCE_ERROR = 0.02  # limits, at three standard deviations
ANGLE_ERROR = math.radians(5)
TOP_SPEEDS = (0.43, 0.45)  # the two motors differ
DEAD_DUTY, FRICTION_DUTY = 26, 18
SPEEDS_PERIOD_NS = 250 * MILLISECOND
RESET_NS = 90 * MILLISECOND
VERSION = b"EMULATED"


class MaqueenBoard:
    """It has no command timeout, and during one of its own moves it ignores the PWM registers."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._rng = robot, robot.rng("maqueen board")
        self._base, self._board = settings.emulation.truth(settings.base), settings.emulation.truth(settings.maqueen)
        self._registers = bytearray(256)
        self._pointer = self._now_ns = self._ready_ns = 0
        self._speeds_ns = int(self._rng.integers(SPEEDS_PERIOD_NS))
        self._prepared_turn = False
        self._move: tuple[int, float, float] | None = None  # the axis of `wheel_travel`, its goal, and the rate
        self._rolled = [0.0, 0.0]
        self._travel = self._sides(robot.wheel_travel)

    def write(self, data: bytes) -> None:
        self._pointer = data[0]
        for register, value in enumerate(data[1:], data[0]):
            self._registers[register & 255] = value
            if 0x40 <= register <= 0x44:
                self._prepared_turn = register >= 0x43
            elif (register, value) == (0x49, 1):
                self._registers, self._move, self._ready_ns = bytearray(256), None, self._now_ns + RESET_NS
            elif (register, value) == (0x3C, 0x06):
                self._start_move()
            elif (register, value) == (0x3C, 0x10):
                self._end_move()
        if len(data) > 1:
            self._drive()

    def read(self, count: int) -> bytes:
        self._registers[0x32] = len(VERSION) if self._now_ns >= self._ready_ns else 0
        self._registers[0x57] = self._move is not None
        return (VERSION if self._pointer == 0x33 else bytes(self._registers[self._pointer :]))[:count].ljust(
            count, b"\0"
        )

    def advance(self, now_ns: int) -> None:
        self._now_ns = now_ns
        if now_ns >= self._speeds_ns:
            self._speeds_ns += ((now_ns - self._speeds_ns) // SPEEDS_PERIOD_NS + 1) * SPEEDS_PERIOD_NS
            for side, speed in enumerate(self._sides(self._robot.wheel_velocity)):
                counts = abs(speed) * 500 + (self._rng.normal(0, 0.7) if speed else 0)
                self._registers[0x4C + side] = max(0, min(round(counts), 255))
        if self._board.odometry == "ticks":
            self._count_ticks()
        if self._move:
            self._drive()

    def _count_ticks(self) -> None:
        """As on the older Maqueen Plus: they count up, whichever way the wheel turns."""
        before, self._travel = self._travel, self._sides(self._robot.wheel_travel)
        for side in (0, 1):
            self._rolled[side] += abs(self._travel[side] - before[side])
            ticks = int(self._rolled[side] / (math.pi * self._base.wheel_diameter) * self._board.ticks_per_turn)
            self._registers[4 + 2 * side : 6 + 2 * side] = (ticks & 0xFFFF).to_bytes(2, "big")

    def _sides(self, twist: tuple[float, float, float]) -> tuple[float, float]:
        aside = twist[2] * self._base.track / 2
        return twist[0] - aside, twist[0] + aside

    def _start_move(self) -> None:
        registers, error = self._registers, max(-1.0, min(self._rng.normal(0, 1 / 3), 1.0))
        if self._prepared_turn:
            axis, sign = 2, 1 if (registers[0x43] == 1) == self._board.positive_is_left else -1
            size, rate = math.radians(registers[0x44]) + error * ANGLE_ERROR, MOVE_TURN_RATE
        else:
            axis, sign = 0, 1 if registers[0x40] == 1 else -1
            size, rate = (registers[0x41] << 8 | registers[0x42]) / 100 + error * DISTANCE_ERROR, MOVE_SPEED
        self._move = axis, self._robot.wheel_travel[axis] + sign * size, sign * rate

    def _end_move(self) -> None:
        self._move = None
        self._registers[:4] = bytes(4)

    def _drive(self) -> None:
        if self._move:
            axis, goal, rate = self._move
            velocity = self._robot.wheel_velocity[axis]
            # It brakes early, so that the motors' lag carries it to the goal.
            wanted_s = (goal - self._robot.wheel_travel[axis] - velocity * self._robot.settings.sim.motor_lag) / rate
            share = min(wanted_s / 0.025, 1.0) if wanted_s > 0.004 else 0.0
            self._robot.command(rate * share * (axis == 0), 0.0, rate * share * (axis == 2))
            if share or abs(velocity) > abs(rate) / 8:
                return
            self._end_move()
        left, right = (self._wheel_speed(side) for side in (0, 1))
        self._robot.command((left + right) / 2, 0.0, (right - left) / self._base.track)

    def _wheel_speed(self, side: int) -> float:
        backward, duty = self._registers[2 * side : 2 * side + 2]
        speed = TOP_SPEEDS[side] * (duty - FRICTION_DUTY) / (255 - FRICTION_DUTY) if duty >= DEAD_DUTY else 0.0
        return -speed if backward else speed
