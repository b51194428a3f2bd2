"""Between the robot's motion and the board's left and right channels."""

from config.sections.base import Base
from protocol.geometry import IDENTITY, arc, compose
from protocol.messages import WheelState


def to_channels(base: Base, left: float, right: float) -> tuple[float, float]:
    """What the board's two channels must do for the robot's left and right wheels to do this."""
    first, second = (right, left) if base.swap_sides else (left, right)
    return -first if base.reverse_left else first, -second if base.reverse_right else second


def from_channels(base: Base, first: float, second: float) -> tuple[float, float]:
    first, second = -first if base.reverse_left else first, -second if base.reverse_right else second
    return (second, first) if base.swap_sides else (first, second)


def inverse_kinematics(base: Base, forward: float, turn: float) -> tuple[float, float]:
    """The channels' speeds or distances for a differential drive's motion."""
    return to_channels(base, forward - turn * base.track / 2, forward + turn * base.track / 2)


def forward_kinematics(base: Base, first: float, second: float) -> tuple[float, float]:
    left, right = from_channels(base, first, second)
    return (left + right) / 2, (right - left) / base.track


class Odometer:
    """Sums steps into `WheelState`s. Its epoch is the time of its making, which no other life shares."""

    def __init__(self, now_ns: int) -> None:
        self._epoch, self._pose = now_ns, IDENTITY

    def step(self, time_ns: int, forward: float, left: float, turn: float) -> WheelState:
        self._pose = compose(self._pose, arc(forward, left, turn))
        return WheelState(time_ns, *self._pose, self._epoch)
