"""Path following and the safety gate."""

from typing import Annotated

from config.sections import Section, about


class Motor(Section, frozen=True):
    margin: Annotated[float, about("Room that the gate keeps round the footprint", ge=0.01, le=0.5)] = 0.04
