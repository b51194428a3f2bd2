"""Reactive driving, and the Maqueen's own hardware."""

from typing import Annotated, Literal

from protocol.config.sections import Section, about


class Wander(Section, frozen=True):
    speed: Annotated[float, about("Cruising speed, m/s; at most `body.max_speed` is used", ge=0.05, le=1)] = 0.2
    margin: Annotated[float, about("Room to keep round the robot, on top of `motor.margin`", ge=0.01, le=0.5)] = 0.025


class Maqueen(Section, frozen=True):
    """`firmware microbit` writes these into the micro:bit's files, so flash again after a change."""

    odometry: Annotated[
        Literal["speeds", "command", "ticks"],
        about("From the speed registers, the command alone, or 16-bit counters at registers 04 to 07"),
    ] = "speeds"
    ticks_per_turn: Annotated[int, about("Counts in one turn of a wheel, for `ticks`", ge=1, le=30000)] = 90
    dead_duty: Annotated[int, about("Unconfirmed: the PWM from which the wheels turn", ge=0, le=150)] = 28
    top_speed: Annotated[float, about("Unconfirmed: speed at full PWM, m/s", ge=0.1, le=2)] = 0.5
    move_speed: Annotated[float, about("Unconfirmed: speed of the board's own moves, m/s", ge=0.02, le=1)] = 0.2
    move_turn_rate_deg: Annotated[
        float, about("Unconfirmed: rate of the board's own turns, degrees a second", ge=20, le=720)
    ] = 120.0
    positive_is_left: Annotated[bool, about("Unconfirmed: the board's positive angle turns left")] = True
    ranger_address: Annotated[int, about("The ranger's I2C address, 0x30 to 0x33", ge=0x30, le=0x33)] = 0x33
    top_row_first: Annotated[bool, about("Unconfirmed: the ranger's row 0 is its top row")] = True
    left_column_first: Annotated[bool, about("Unconfirmed: the ranger's column 0 looks left")] = True
    gives_depth: Annotated[bool, about("Unconfirmed: the ranger gives depth along its axis, not ray length")] = False
