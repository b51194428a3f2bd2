"""The lidar, the base and the optional sensors."""

from typing import Annotated, Literal

from config.sections import Section, about


class Lidar(Section, frozen=True):
    model: Annotated[Literal["c1", "a1", "a2", "ld06", "ld19", "none"], about("Which lidar")] = "c1"
    port: Annotated[str, about("Its serial port")] = "/dev/ttyUSB0"
    x: Annotated[float, about("Mount, ahead of the footprint's centre", ge=-2, le=2)] = 0.0
    y: Annotated[float, about("Mount, left of the footprint's centre", ge=-2, le=2)] = 0.0
    yaw_deg: Annotated[float, about("Where its raw zero points, counter-clockwise", ge=-360, le=360)] = 0.0
    upside_down: Annotated[bool, about("Mounted upside down")] = False
    range_max: Annotated[float, about("Longest range to believe", gt=0.5, le=100)] = 12.0


class Base(Section, frozen=True):
    driver: Annotated[
        Literal["arduino", "turbopi", "open-link", "esp-car"], about("The protocol of the motor board")
    ] = "arduino"
    port: Annotated[str, about("Its serial port")] = "/dev/ttyACM0"


class Imu(Section, frozen=True):
    model: Annotated[
        Literal["none", "base", "bno08x", "open-link"], about("The source of heading; `base` is the motor board's")
    ] = "none"
    port: Annotated[str, about("Its serial port, if it has its own")] = "/dev/ttyUSB1"
