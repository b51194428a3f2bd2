"""What the devices measure, already in Tandem's conventions."""

import numpy as np

from protocol.messages.base import Message, require_finite

MAX_BEAMS = 16384
_SCAN_DTYPES = tuple(map(np.dtype, ("f4", "f4", "u1", "f4")))


class LidarScan(Message, frozen=True):
    """One turn of the lidar, stamped at its last beam.

    Beams leave (`mount_x`, `mount_y`) in the base frame, and `angles` are bearings in the base's axes: the mount's
    yaw and flip are applied. `ranges` follow REP-117: +inf is no return, -inf too close, NaN invalid or masked.
    `offsets` are seconds from `time_ns`, zero or less.
    """

    time_ns: int
    angles: np.ndarray
    ranges: np.ndarray
    qualities: np.ndarray
    offsets: np.ndarray
    range_max: float
    mount_x: float = 0.0
    mount_y: float = 0.0

    def __post_init__(self) -> None:
        # In one piece, since these checks are most of what the bus adds to bare ZeroMQ.
        angles, ranges, qualities, offsets = self.angles, self.ranges, self.qualities, self.offsets
        if (angles.dtype, ranges.dtype, qualities.dtype, offsets.dtype) != _SCAN_DTYPES:
            raise ValueError("angles, ranges and offsets must be float32, and qualities uint8")
        if not angles.shape == ranges.shape == qualities.shape == offsets.shape == (min(angles.size, MAX_BEAMS),):
            raise ValueError(f"the arrays must be flat and equally long, with at most {MAX_BEAMS} beams")
        require_finite(self.range_max + self.mount_x + self.mount_y + float(angles.dot(offsets)))

    def points(self) -> np.ndarray:
        """The valid returns as rows of x, y in the base frame."""
        valid = np.isfinite(self.ranges)
        angles, ranges = self.angles[valid], self.ranges[valid].astype(np.float64)
        return np.column_stack([self.mount_x + ranges * np.cos(angles), self.mount_y + ranges * np.sin(angles)])


class WheelState(Message, frozen=True):
    """The wheels' dead-reckoned pose. It is a running total, so a lost message loses no motion.

    Totals can be compared only within one `epoch`, which changes whenever the count starts again.
    """

    time_ns: int
    x: float
    y: float
    theta: float
    epoch: int = 0

    def __post_init__(self) -> None:
        require_finite(self.x, self.y, self.theta)


class ImuState(Message, frozen=True):
    """Heading as a running total, not wrapped; comparable within one `epoch`, and only while `healthy`."""

    time_ns: int
    heading: float
    healthy: bool = True
    epoch: int = 0

    def __post_init__(self) -> None:
        require_finite(self.heading)


class AppliedVelocity(Message, frozen=True):
    """The velocity that `uart` wrote to the base at `time_ns`; it holds until the next one.

    Unless `calibrated`, the figures are nominal and must not be used as odometry.
    """

    time_ns: int
    forward: float
    left: float
    turn: float
    calibrated: bool = True

    def __post_init__(self) -> None:
        require_finite(self.forward, self.left, self.turn)


class Battery(Message, frozen=True):
    """The supply voltage; `low` sends the robot home. Only some bases know `charging` and the `charge`, 0 to 1."""

    volts: float
    low: bool = False
    charging: bool = False
    charge: float | None = None

    def __post_init__(self) -> None:
        require_finite(self.volts, self.charge or 0.0)


class SonarRange(Message, frozen=True):
    """The free distance ahead of the footprint's front edge; +inf when nothing answers."""

    time_ns: int
    distance: float
