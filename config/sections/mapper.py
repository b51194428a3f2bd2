"""The grid and loop closure."""

from typing import Annotated

from config.sections import Section, about


class Mapper(Section, frozen=True):
    resolution: Annotated[float, about("Size of a grid cell", ge=0.02, le=0.5)] = 0.05
