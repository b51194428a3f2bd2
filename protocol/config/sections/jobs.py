"""Covering, charging, and a course's own planner or controller."""

from typing import Annotated

from protocol.config.devices import OWN_DRIVER_PATTERN
from protocol.config.sections import Section, about

_OWN_CODE = f"^(?:{OWN_DRIVER_PATTERN})?$"


class Jobs(Section, frozen=True):
    lane_overlap: Annotated[
        float, about("Share of the body's width by which the lanes of `cover` overlap", ge=0, le=0.8)
    ] = 0.07
    resume_charge: Annotated[
        float, about("Charge, from 0 to 1, at which a patrol or cover goes on after a low battery", gt=0, le=1)
    ] = 0.9
    planner: Annotated[str, about("Your own path planner, as `module:Class`", pattern=_OWN_CODE)] = ""
    controller: Annotated[str, about("Your own path follower, as `module:Class`", pattern=_OWN_CODE)] = ""
