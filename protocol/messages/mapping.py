"""Where the robot is, and the map round it."""

from enum import StrEnum

import numpy as np

from protocol.geometry import Transform
from protocol.messages.base import Message, require_finite
from protocol.messages.sensing import LidarScan


class Tracking(StrEnum):
    WARMING_UP = "WARMING_UP"
    TRACKING = "TRACKING"
    DEGRADED = "DEGRADED"
    LOST = "LOST"


class Pose2D(Message, frozen=True):
    """The footprint's centre in the odom frame, which never jumps, and its measured velocity in the base frame."""

    time_ns: int
    x: float
    y: float
    theta: float
    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0
    state: Tracking = Tracking.TRACKING

    def __post_init__(self) -> None:
        require_finite(self.x, self.y, self.theta, self.forward, self.left, self.turn)

    @property
    def transform(self) -> Transform:
        return self.x, self.y, self.theta


class SyncedScan(Message, frozen=True):
    """A scan with its motion skew removed, and the pose at its instant.

    `index` counts scans within one `life` of the `pose` process. Poses can be compared only within one `segment`,
    which changes when tracking had to start afresh. `slack` is a running total of the variance (xx, xy, yy, heading;
    odom frame) of all motion that no match could check. Only a `matched` scan may be added to a map; on open floor
    with nothing in range, one that the wheels placed counts as matched.
    """

    scan: LidarScan
    pose: Pose2D
    index: int = 0
    life: int = 0
    segment: int = 0
    slack: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    matched: bool = True

    def __post_init__(self) -> None:
        require_finite(*self.slack)


class MapCorrection(Message, frozen=True):
    """The odom frame's pose in the map frame. It means nothing until `localised`."""

    x: float
    y: float
    theta: float
    localised: bool = True

    def __post_init__(self) -> None:
        require_finite(self.x, self.y, self.theta)

    @property
    def map_from_odom(self) -> Transform:
        return self.x, self.y, self.theta


class MarkFrames(Message, frozen=True):
    """For each mark, by its id: the number of the keyframe that it is tied to, and that keyframe's pose in the map.

    When a loop closure moves the keyframe, the planner moves the mark with it.
    """

    frames: dict[str, tuple[int, Transform]] = {}

    def __post_init__(self) -> None:
        require_finite(*(value for _, pose in self.frames.values() for value in pose))


class GridUpdate(Message, frozen=True):
    """A rectangle of log-odds cells: the whole map if `complete`, else what changed since `revision - 1`.

    `cells[r, c]` covers x from `(column + c) * resolution` and y from `(row + r) * resolution` in the map frame.
    `protocol.grid.GridMirror` puts the updates together.
    """

    revision: int
    complete: bool
    resolution: float
    column: int
    row: int
    cells: np.ndarray

    def __post_init__(self) -> None:
        require_finite(self.resolution)
        if self.cells.dtype != np.int8 or self.cells.ndim != 2 or self.resolution <= 0:
            raise ValueError("cells must be a 2D int8 array with a positive resolution")


class GridRequest(Message, frozen=True):
    """Asks the mapper for a complete grid, after a late start or a missed update."""


class ScanRequest(Message, frozen=True):
    """Asks `pose` to send again the synced scans `first` to `last` of one life, as far as it still has them."""

    life: int
    first: int
    last: int


class Doubt(Message, frozen=True):
    """A reason to distrust the map, for `mapper` to draw on it. It replaces any earlier one with the same `key`.

    `time_ns` is that of the scan where it arose, if it has a place. Empty `text` withdraws it.
    """

    key: str
    text: str
    time_ns: int | None = None
