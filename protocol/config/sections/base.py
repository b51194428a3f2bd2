"""The motor board."""

from typing import Annotated, Literal

from protocol.config.devices import about_device, rows_of
from protocol.config.sections import Section, about

BaseName = Literal[tuple(rows_of("base"))]  # type: ignore[valid-type]
Baud = Annotated[int, about("Baud rate; 0 is the device's usual one", ge=0, le=4_000_000)]


class Base(Section, frozen=True):
    driver: Annotated[str, about_device("base", "The protocol of the motor board")] = "arduino"
    port: Annotated[str, about("Its serial port, I2C bus or GPIO chip", min_length=1)] = "/dev/ttyACM0"
    baud: Baud = 0
    answer_timeout: Annotated[float, about("The run fails if the board has not spoken by then", ge=3, le=1e7)] = 10.0
    wheel_diameter: Annotated[float, about("Diameter of the wheels", ge=0.005, le=1)] = 0.065
    track: Annotated[float, about("From left to right wheel; for mecanum, plus the wheelbase", ge=0.02, le=2)] = 0.2
    counts_per_turn: Annotated[float, about("Arduino, GPIO: encoder counts in one turn of a wheel", ge=1, le=1e6)] = (
        1920.0
    )
    reverse_left: Annotated[bool, about("The board's left motors run backwards; on a car, its motor")] = False
    reverse_right: Annotated[bool, about("The board's right motors run backwards")] = False
    swap_sides: Annotated[bool, about("The board's left motors are on the right; on a car, left steers right")] = False
    wheel_scale: Annotated[float, about("Open link, Waveshare: true metres for each of the board's", ge=0.1, le=10)] = (
        1.0
    )
    steering_scale: Annotated[float, about("Car: true steering angle over the board's", ge=0.1, le=10)] = 1.0
    steering_trim_deg: Annotated[float, about("Car: true steering angle when sent zero", ge=-20, le=20)] = 0.0
    board_moves: Annotated[bool, about("Open link: leave exact moves and turns to the board")] = False
    pose_padding: Annotated[Literal[0, 4], about("ESP car: bytes of padding in each pose from ESP-2")] = 4
    speed_per_duty: Annotated[
        float, about("By duty: m/s forward for each unit of duty; 0 is uncalibrated", ge=0, le=0.1)
    ] = 0.0
    strafe_per_duty: Annotated[
        float, about("TurboPi: m/s sideways for each unit of duty; 0 follows `speed_per_duty`", ge=0, le=0.1)
    ] = 0.0
    turn_per_duty: Annotated[
        float, about("By duty: rad/s for each unit of duty; 0 follows `speed_per_duty`", ge=0, le=1)
    ] = 0.0
    friction_duty: Annotated[float, about("By duty: the part of any duty that gives no speed", ge=0, le=80)] = 0.0
    min_duty: Annotated[float, about("By duty: the least duty that turns every wheel", ge=0, le=80)] = 20.0
    low_battery_volts: Annotated[float, about("Below this the robot goes home; 0 is never", ge=0, le=60)] = 0.0
    speed_gain: Annotated[float, about("Scales a speed loop's gains; lower it if the wheels judder", ge=0.1, le=10)] = (
        1.0
    )
    start_boost: Annotated[
        float, about("Arduino: extra travel asked of a wheel that starts, to overcome friction", ge=0, le=0.03)
    ] = 0.009
    nominal_speed_per_duty: Annotated[
        float, about("By duty: the guess that scales commands until it is calibrated", gt=0, le=0.1)
    ] = 0.005
    duty_trim: Annotated[
        float, about("By duty, two wheels: the share of power moved from right to left", ge=-0.5, le=0.5)
    ] = 0.0

    def __post_init__(self) -> None:
        if self.friction_duty > self.min_duty:
            raise ValueError("friction_duty cannot be above min_duty")
