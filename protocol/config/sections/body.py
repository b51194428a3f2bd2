"""The chassis: its shape, and how it can move."""

import math
from typing import Annotated, Literal

from protocol.config.sections import Section, about
from protocol.footprint import Footprint
from protocol.messages import Command, Drive, Move, Turn


class Body(Section, frozen=True):
    chassis: Annotated[Literal["differential", "mecanum", "ackermann"], about("How it steers")] = "differential"
    radius: Annotated[float, about("Radius of a round footprint", gt=0, le=1)] = 0.12
    polygon: Annotated[
        tuple[tuple[float, float], ...], about("Corners `[x, y]` round the footprint's centre; replaces the radius")
    ] = ()
    max_speed: Annotated[float, about("Top speed, m/s", gt=0, le=2)] = 0.4
    max_turn_rate: Annotated[float, about("Top turn rate, rad/s", gt=0, le=10)] = 1.5
    min_speed: Annotated[float, about("Slowest speed that moves the robot, m/s", ge=0, le=1)] = 0.03
    min_turn_rate: Annotated[float, about("Slowest turn on the spot that moves it, rad/s", ge=0, le=5)] = 0.2
    acceleration: Annotated[float, about("Limit on speeding up, m/s²", gt=0, le=10)] = 0.8
    turn_acceleration: Annotated[float, about("Limit on speeding up a turn, rad/s²", gt=0, le=50)] = 4.0
    deceleration: Annotated[float, about("Braking that can be counted on, m/s²", gt=0, le=10)] = 1.0
    wheelbase: Annotated[float, about("Ackermann: axle to axle, centred on the footprint", gt=0, le=2)] = 0.26
    max_steering_deg: Annotated[float, about("Ackermann: steering limit", gt=0, le=60)] = 30.0
    can_reverse: Annotated[bool, about("Whether it can back along a path")] = True

    def __post_init__(self) -> None:
        if self.min_speed >= self.max_speed or self.min_turn_rate >= self.max_turn_rate:
            raise ValueError("min_speed and min_turn_rate must be below max_speed and max_turn_rate")
        if self.polygon:
            if not 3 <= len(set(self.polygon)) == len(self.polygon) <= 32:
                raise ValueError("polygon needs 3 to 32 different corners")
            if self.footprint.inner_radius <= 0 or self.footprint.outer_radius > 2:
                raise ValueError("polygon must surround [0, 0], the footprint's centre, and lie within 2 m of it")

    @property
    def footprint(self) -> Footprint:
        return Footprint(self.radius, self.polygon)

    @property
    def max_curvature(self) -> float:
        """Ackermann: the tightest curve of the rear axle's centre, 1/m."""
        return math.tan(math.radians(self.max_steering_deg)) / self.wheelbase

    @property
    def pivot_offset(self) -> float:
        """How far the footprint's centre is ahead of the point that never slides: the rear axle of a car."""
        return self.wheelbase / 2 if self.chassis == "ackermann" else 0.0

    def refusal(self, command: Command) -> str:
        """Why this chassis cannot carry out the order; empty if it can."""
        action = command.action if isinstance(command, Drive) else ""
        if isinstance(command, Turn) and self.chassis == "ackermann":
            return "a car cannot turn on the spot"
        if action.startswith("strafe") and self.chassis != "mecanum":
            return f"only a mecanum chassis can strafe, and this one is {self.chassis}"
        backward = action.startswith("backward") or (isinstance(command, Move) and command.distance < 0)
        return "this robot cannot reverse" if backward and not self.can_reverse else ""
