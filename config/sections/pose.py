"""Prediction and scan matching."""

from typing import Annotated

from config.sections import Section, about


class Pose(Section, frozen=True):
    use_odometry: Annotated[bool, about("Use the wheels to predict motion")] = True
