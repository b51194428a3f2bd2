"""The lidar and the optional sensors."""

from typing import Annotated, Literal

from protocol.config.devices import about_device, rows_of
from protocol.config.sections import Section, about
from protocol.config.sections.base import Baud

LidarModel = Literal[tuple(rows_of("lidar"))]  # type: ignore[valid-type]
ImuModel = Literal[tuple(rows_of("imu"))]  # type: ignore[valid-type]


class Lidar(Section, frozen=True):
    model: Annotated[str, about_device("lidar", "Which lidar")] = "c1"
    port: Annotated[str, about("Its serial port", min_length=1)] = "/dev/ttyUSB0"
    baud: Baud = 0
    x: Annotated[float, about("Mount, ahead of the footprint's centre", ge=-2, le=2)] = 0.0
    y: Annotated[float, about("Mount, left of the footprint's centre", ge=-2, le=2)] = 0.0
    yaw_deg: Annotated[float, about("Where its raw zero points, counter-clockwise", ge=-360, le=360)] = 0.0
    upside_down: Annotated[bool, about("Mounted upside down")] = False
    range_max: Annotated[float, about("Longest range to believe", gt=0.5, le=100)] = 12.0
    masks_deg: Annotated[
        tuple[tuple[float, float], ...],
        about("Sectors `[from, to]` to ignore, counter-clockwise from the robot's front", max_length=16),
    ] = ()
    motor_pwm: Annotated[int, about("A2 and A3: motor power", ge=1, le=1023)] = 660
    dtr: Annotated[
        Literal["auto", "high", "low"], about("The level of DTR that runs the motor; an RPLIDAR's is always low")
    ] = "auto"
    carrier_reach: Annotated[
        float, about("Handheld: nearer returns are taken for the person who carries it", ge=0, le=2)
    ] = 0.7

    def __post_init__(self) -> None:
        for start, end in self.masks_deg:
            if max(abs(start), abs(end)) > 360 or (end - start) % 360 == 0:
                raise ValueError(f"masks_deg [{start:g}, {end:g}] needs two different directions within 360 degrees")


class Imu(Section, frozen=True):
    model: Annotated[str, about_device("imu", "The source of heading; `base` is the motor board's, if it has one")] = (
        "none"
    )
    port: Annotated[str, about("Its own port; for an MPU-6050, `/dev/i2c-1` unless set", min_length=1)] = "/dev/ttyUSB1"
    baud: Baud = 0
    reversed: Annotated[bool, about("Its heading falls when the robot turns left")] = False
    axis: Annotated[
        Literal["auto", "x", "y", "z"], about("TurboPi and MPU-6050: the gyro's upright axis; `auto` follows gravity")
    ] = "auto"
    address: Annotated[int, about("MPU-6050: its I2C address, 0x68 or with AD0 high 0x69", ge=0x68, le=0x69)] = 0x68


class Sonar(Section, frozen=True):
    enabled: Annotated[bool, about("Let the TurboPi's sonar stop the robot for what the lidar misses")] = False
    port: Annotated[str, about("Its I2C bus", min_length=1)] = "/dev/i2c-1"
    setback: Annotated[float, about("How far it sits behind the footprint's front edge", ge=0, le=1)] = 0.0
