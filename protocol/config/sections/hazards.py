"""Bumpers, cliff sensors and wheel-drop switches."""

from typing import Annotated

from protocol.config.sections import Section, about

Positions = tuple[tuple[float, float], ...]


class HazardSensors(Section, frozen=True):
    bumpers: Annotated[
        Positions, about("Each bumper's middle as `[x, y]` on the body, in the board's order", max_length=8)
    ] = ()
    cliffs: Annotated[
        Positions, about("Each cliff sensor's place as `[x, y]` on the body, in the board's order", max_length=8)
    ] = ()
    wheel_drop: Annotated[bool, about("The base reports a wheel that has left the floor")] = False
