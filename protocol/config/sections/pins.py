"""Motors on the Pi's own pins, and on a PCA9685 PWM board."""

from typing import Annotated, Literal

import msgspec

from protocol.config.sections import Section, about

Pin = Annotated[int, msgspec.Meta(ge=0, le=53)]
Pins = tuple[Pin, ...]
Channel = Annotated[int, msgspec.Meta(ge=0, le=15)]
Channels = tuple[Channel, ...]
PINS_FOR_A_MOTOR = {"l298n": (2, 3), "tb6612": (3,), "drv8833": (2,)}


class Gpio(Section, frozen=True):
    chip: Annotated[Literal["l298n", "tb6612", "drv8833"], about("The H-bridge")] = "l298n"
    left: Annotated[Pins, about("BCM numbers of the left motor's IN1, IN2 and, if wired, EN or PWM")] = (17, 27, 12)
    right: Annotated[Pins, about("The same for the right motor")] = (23, 24, 13)
    standby: Annotated[Pins, about("STBY or nSLEEP, if wired: high only while the wheels turn", max_length=2)] = ()
    pwm_hz: Annotated[float, about("Frequency of the PWM", ge=40, le=500)] = 100.0
    left_encoder: Annotated[Pins, about("A and B of the left encoder, if there is one")] = ()
    right_encoder: Annotated[Pins, about("A and B of the right encoder")] = ()
    reverse_left_encoder: Annotated[bool, about("The left encoder counts down when its motor runs forward")] = False
    reverse_right_encoder: Annotated[bool, about("The same for the right encoder")] = False
    bumpers: Annotated[Pins, about("One pin for each of `hazards.bumpers`", max_length=8)] = ()
    cliffs: Annotated[Pins, about("One pin for each of `hazards.cliffs`", max_length=8)] = ()
    bump_level: Annotated[Literal[0, 1], about("A pressed bumper's level; inputs are pulled up")] = 0
    cliff_level: Annotated[Literal[0, 1], about("A cliff sensor's level when it sees no floor")] = 1

    def __post_init__(self) -> None:
        allowed = PINS_FOR_A_MOTOR[self.chip]
        if len(self.left) not in allowed or len(self.right) not in allowed:
            raise ValueError(f"with {self.chip}, left and right each need {' or '.join(map(str, allowed))} pins")
        if (len(self.left_encoder), len(self.right_encoder)) not in ((0, 0), (2, 2)):
            raise ValueError("left_encoder and right_encoder need two pins each, or none")
        _refuse_repeats("pin", (*self.outputs, *self.left_encoder, *self.right_encoder, *self.bumpers, *self.cliffs))

    @property
    def outputs(self) -> Pins:
        return *self.left, *self.right, *self.standby


class Pca9685(Section, frozen=True):
    address: Annotated[int, about("The board's I2C address", ge=0x40, le=0x7F)] = 0x60
    pwm_hz: Annotated[float, about("Frequency of the PWM, for all channels", ge=24, le=1526)] = 1526.0
    left: Annotated[Channels, about("H-bridge: the left motor's forward, reverse and any enable channel")] = (10, 9, 8)
    right: Annotated[Channels, about("H-bridge: the same for the right motor")] = (12, 11, 13)
    left_copy: Annotated[Channels, about("H-bridge: a second bridge's channels, which follow `left`")] = ()
    right_copy: Annotated[Channels, about("H-bridge: the same for `right`")] = ()
    steering: Annotated[int, about("Car: the steering servo's channel", ge=0, le=15)] = 1
    throttle: Annotated[int, about("Car: the ESC's channel", ge=0, le=15)] = 0
    steering_left_us: Annotated[float, about("Car: the pulse for full left", ge=500, le=2500)] = 1877.0
    steering_right_us: Annotated[float, about("Car: the pulse for full right", ge=500, le=2500)] = 1183.0
    neutral_us: Annotated[float, about("Car: the pulse that stops the ESC", ge=500, le=2500)] = 1510.0
    forward_us: Annotated[float, about("Car: the pulse for full forward", ge=500, le=2500)] = 2040.0
    reverse_us: Annotated[float, about("Car: the pulse for full reverse", ge=500, le=2500)] = 898.0
    arming_time: Annotated[float, about("Car: time at neutral before the ESC obeys", ge=0, le=10)] = 2.0
    reverse_pause: Annotated[
        float, about("Car: time of braking, and then of neutral, before the ESC backs; 0 for none", ge=0, le=2)
    ] = 0.12

    def __post_init__(self) -> None:
        motors = self.left, self.right, *filter(None, (self.left_copy, self.right_copy))
        if any(len(channels) not in (2, 3) for channels in motors):
            raise ValueError("each motor needs 2 or 3 channels")
        _refuse_repeats("channel", (*self.left, *self.right, *self.left_copy, *self.right_copy))
        _refuse_repeats("channel", (self.steering, self.throttle))
        if (self.forward_us - self.neutral_us) * (self.reverse_us - self.neutral_us) >= 0:
            raise ValueError("neutral_us must lie between forward_us and reverse_us")
        if self.steering_left_us == self.steering_right_us:
            raise ValueError("steering_left_us and steering_right_us must differ")


def _refuse_repeats(kind: str, numbers: tuple[int, ...]) -> None:
    for number in numbers:
        if numbers.count(number) > 1:
            raise ValueError(f"{kind} {number} is used twice")
