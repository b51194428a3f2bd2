"""Reactive driving."""

from typing import Annotated

from config.sections import Section, about


class Wander(Section, frozen=True):
    speed: Annotated[float, about("Cruising speed, m/s", gt=0, le=1)] = 0.2
