"""The settings as the firmware and the navigator read them: millimetres and tenths of a degree."""

import math
from dataclasses import dataclass
from typing import Protocol

from protocol.config.settings import Settings


class I2cPort(Protocol):
    """The part of `microbit.i2c` that the firmware uses."""

    def write(self, address: int, data: bytes, /) -> None: ...
    def read(self, address: int, count: int, /) -> bytes: ...


@dataclass(frozen=True, slots=True)
class Tuning:
    """On the micro:bit, a module with the same names takes its place."""

    radius: int
    margin: int
    speed: int
    turn_rate: int
    ranger_x: int
    wheel: int
    track: int
    odometry: str
    ticks_per_turn: int
    dead_duty: int
    top_speed: int
    move_speed: int
    move_turn_rate: int
    positive_is_left: bool
    ranger_address: int
    rows: tuple[int, ...]  # the three just above the horizon, lowest first; those below it see the floor
    mirrored: bool
    gives_depth: bool


def millimetres(metres: float) -> int:
    return round(metres * 1000)


def tenths(radians: float) -> int:
    return round(math.degrees(radians) * 10)


def tuning_from(settings: Settings) -> Tuning:
    body, board = settings.body, settings.maqueen
    move_turn_rate = round(board.move_turn_rate_deg * 10)
    speed = min(settings.wander.speed, body.max_speed)
    turn_rate = speed * body.max_curvature if body.chassis == "ackermann" else body.max_turn_rate
    return Tuning(
        radius=millimetres(body.footprint.outer_radius),
        margin=millimetres(settings.motor.margin + settings.wander.margin),
        speed=max(millimetres(speed), 1),
        turn_rate=max(min(int(math.degrees(turn_rate) * 10), move_turn_rate), 1),
        ranger_x=millimetres(settings.lidar.x) if settings.lidar.model == "none" else 0,
        wheel=millimetres(settings.base.wheel_diameter),
        track=millimetres(settings.base.track),
        odometry=board.odometry,
        ticks_per_turn=board.ticks_per_turn,
        dead_duty=board.dead_duty,
        top_speed=millimetres(board.top_speed),
        move_speed=millimetres(board.move_speed),
        move_turn_rate=move_turn_rate,
        positive_is_left=board.positive_is_left,
        ranger_address=board.ranger_address,
        rows=(3, 2, 1) if board.top_row_first else (4, 5, 6),
        mirrored=not board.left_column_first,
        gives_depth=board.gives_depth,
    )
