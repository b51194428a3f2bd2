"""What is truly fitted to an emulated robot, which only the emulators read. Unset values follow the robot file."""

from typing import Annotated, Literal, TypeVar

import msgspec

from protocol.config.sections import Section, about

Believed = TypeVar("Believed", bound=Section)
EncoderWiring = Literal["ok", "reversed", "dead"]


class Emulation(Section, frozen=True):
    lidar_yaw_deg: Annotated[float | None, about("The true `lidar.yaw_deg`")] = None
    lidar_upside_down: Annotated[bool | None, about("The true `lidar.upside_down`")] = None
    base_wheel_diameter: Annotated[float | None, about("The true `base.wheel_diameter`")] = None
    base_track: Annotated[float | None, about("The true `base.track`")] = None
    base_reverse_left: Annotated[bool | None, about("The true `base.reverse_left`")] = None
    base_reverse_right: Annotated[bool | None, about("The true `base.reverse_right`")] = None
    base_swap_sides: Annotated[bool | None, about("The true `base.swap_sides`")] = None
    base_wheel_scale: Annotated[float | None, about("The true `base.wheel_scale`")] = None
    base_steering_scale: Annotated[float | None, about("The true `base.steering_scale`")] = None
    base_steering_trim_deg: Annotated[float | None, about("The true `base.steering_trim_deg`")] = None
    imu_reversed: Annotated[bool | None, about("The true `imu.reversed`")] = None
    speed_per_duty: Annotated[float, about("By duty: true m/s forward for each unit of duty", gt=0, le=0.1)] = 0.0057
    strafe_per_duty: Annotated[float, about("TurboPi: true m/s sideways for each unit", gt=0, le=0.1)] = 0.0048
    turn_per_duty: Annotated[float, about("TurboPi: true rad/s for each unit of duty", gt=0, le=1)] = 0.036
    friction_duty: Annotated[float, about("By duty: the true `base.friction_duty`", ge=0, le=80)] = 5.0
    min_duty: Annotated[float, about("By duty: the duty from which every wheel turns", ge=0, le=80)] = 20.0
    board: Annotated[Literal["generic", "maqueen"], about("What is at the other end of the open link")] = "generic"
    board_has_imu: Annotated[bool, about("Whether the motor board has a gyro")] = True
    battery_volts: Annotated[float, about("The battery at the start", gt=0, le=60)] = 8.2
    battery_drain: Annotated[float, about("Volts that it loses in a minute", ge=0, le=60)] = 0.005
    posts: Annotated[
        tuple[tuple[float, float], ...], about("Chassis posts `[x, y]` that the lidar sees", max_length=16)
    ] = ()
    lidar_streaming: Annotated[bool, about("The lidar is still streaming from a crashed run")] = False
    left_encoder: Annotated[EncoderWiring, about("The encoder on the board's left channel, or a car's only one")] = "ok"
    right_encoder: Annotated[EncoderWiring, about("The encoder on the board's right channel")] = "ok"
    motor_mismatch: Annotated[float, about("By duty: how much weaker the right motor is", ge=-0.5, le=0.5)] = 0.06
    waveshare_firmware: Annotated[Literal["ros", "general"], about("The firmware of a Waveshare rover")] = "ros"
    roomba_mode_offset: Annotated[bool, about("The Roomba reports its mode one too high, as some do")] = False
    battery_charge: Annotated[float, about("Roomba: its charge at the start", ge=0, le=1)] = 0.8
    maqueen_positive_is_left: Annotated[bool, about("The true `maqueen.positive_is_left`")] = True
    maqueen_top_row_first: Annotated[bool, about("The true `maqueen.top_row_first`")] = True
    maqueen_left_column_first: Annotated[bool, about("The true `maqueen.left_column_first`")] = True
    maqueen_gives_depth: Annotated[bool, about("The true `maqueen.gives_depth`")] = False
    walk_speed: Annotated[float, about("Handheld: the carrier's speed, m/s; 0 stands still", ge=0, le=1.7)] = 1.0
    walk_sway_deg: Annotated[float, about("Handheld: how far the lidar turns each way in a stride", ge=0, le=15)] = 3.0

    def __post_init__(self) -> None:
        for name in ("base_wheel_diameter", "base_track", "base_wheel_scale", "base_steering_scale"):
            if (size := getattr(self, name)) is not None and not 0.005 <= size <= 10:
                raise ValueError(f"{name} must be from 0.005 to 10")

    def truth(self, believed: Believed) -> Believed:
        """The `lidar`, `base`, `imu` or `maqueen` section as it really is."""
        prefix = f"{type(believed).__name__.lower()}_"
        values = {name: getattr(self, prefix + name, None) for name in believed.__struct_fields__}
        return msgspec.structs.replace(believed, **{name: value for name, value in values.items() if value is not None})
