"""Prediction and scan matching."""

from typing import Annotated

from protocol.config.sections import Section, about


class Pose(Section, frozen=True):
    use_odometry: Annotated[bool, about("Use the wheels to predict motion")] = True
    use_imu: Annotated[bool, about("Use the IMU, while it is healthy, to predict turns")] = True
    use_commands: Annotated[bool, about("Without wheel odometry, predict from the calibrated commanded velocity")] = (
        True
    )
