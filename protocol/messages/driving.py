"""Paths, velocities, and what the motor process reports."""

from enum import StrEnum
from typing import Literal

from protocol.geometry import Point
from protocol.messages.base import Message, require_finite

# Released in this module.
from protocol.messages.mission import GoalType, MissionGoal, MissionState, MissionStatus  # noqa: F401

FARTHEST_WAYPOINT = 1e6


class Waypoint(Message, frozen=True):
    """A place for the footprint's centre, in the odom frame; `reverse` means that the robot backs up to it.

    A car steers its rear axle along the path, and needs the body's heading, `theta`, to find the axle's place.
    """

    x: float
    y: float
    reverse: bool = False
    theta: float | None = None

    def __post_init__(self) -> None:
        require_finite(self.x, self.y, self.theta or 0.0)
        if max(abs(self.x), abs(self.y)) > FARTHEST_WAYPOINT:
            raise ValueError(f"a waypoint is more than {FARTHEST_WAYPOINT:g} m away")


class PathMessage(Message, frozen=True):
    """The way to the goal, in the odom frame, ending within `tolerance` and, if given, facing `heading`.

    An empty path stops the robot, and `reason` says why. A path is repeated, with its `id`, for as long as it holds.
    `max_speed`, in m/s, may change between those repeats. An empty path that is `pending` comes from a job that is
    still under way, and lets the robot finish backing off.
    """

    id: int
    waypoints: tuple[Waypoint, ...] = ()
    reason: str = ""
    heading: float | None = None
    tolerance: float = 0.05
    max_speed: float | None = None
    pending: bool = False

    def __post_init__(self) -> None:
        require_finite(self.heading or 0.0, self.tolerance, self.max_speed or 0.0)
        if self.max_speed is not None and self.max_speed <= 0:
            raise ValueError("max_speed must be above zero")


class Velocity(Message, frozen=True):
    """What the safety gate lets the base do: m/s forward and left, rad/s counter-clockwise.

    On a car, this is the motion of the rear axle's centre, so `left` is zero. `distance` or `angle` is what is left
    of a straight move or a turn on the spot, for a board that makes exact moves itself.
    """

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0
    distance: float = 0.0
    angle: float = 0.0

    def __post_init__(self) -> None:
        require_finite(self.forward, self.left, self.turn, self.distance, self.angle)


class VelocityRequest(Velocity, frozen=True):
    """A velocity wanted in place of a path. It passes the safety gate, and lapses after 0.3 s."""


class PathProgress(StrEnum):
    NONE = "none"
    FOLLOWING = "following"
    BLOCKED = "blocked"
    RECOVERING = "recovering"
    ARRIVED = "arrived"


class MotorStatus(Message, frozen=True):
    """How path `path_id` is going and, when the robot stands, the `reason` in plain words.

    `stopped` is the latched stop. `manual` means that an order, not the path, has the wheels. `clear_ahead` is
    the free distance before the footprint, if anything is in sight. `blocked_at` is what holds it, in the odom frame.
    `fault` means that the reason is something broken, such as a blind lidar. `trapped` means that recovery has
    failed: the robot follows no path until it is moved, or given another order to move. While it may be
    `tilted`, its scans may show the floor, and are kept out of the map. It is `held` while a stop, a fault or
    someone else's order keeps a job from the wheels.
    """

    path_id: int = 0
    progress: PathProgress = PathProgress.NONE
    reason: str = ""
    stopped: bool = False
    manual: bool = False
    clear_ahead: float | None = None
    blocked_at: Point | None = None
    fault: bool = False
    trapped: bool = False
    tilted: bool = False
    held: bool = False

    def __post_init__(self) -> None:
        require_finite(self.clear_ahead or 0.0, *(self.blocked_at or ()))


class Obstruction(Message, frozen=True):
    """Places in the odom frame of something that the lidar does not show, and the `cause` that revealed it."""

    points: tuple[Point, ...]
    cause: Literal["stuck", "bump", "cliff", "jolt"] = "stuck"

    def __post_init__(self) -> None:
        require_finite(*(value for point in self.points for value in point))


class BaseHealth(Message, frozen=True):
    """Whether the motor board is `answering` and, if its wheels do not follow their commands, the `fault` in words."""

    answering: bool
    fault: str = ""


class Hazards(Message, frozen=True):
    """The bumpers that are pressed and the cliff sensors that see no floor, each as its place in the base frame.

    `lifted` means that a wheel has dropped. It is sent at each change, and repeated for as long as the sensors answer.
    """

    time_ns: int
    bumps: tuple[Point, ...] = ()
    cliffs: tuple[Point, ...] = ()
    lifted: bool = False

    def __post_init__(self) -> None:
        require_finite(*(value for point in (*self.bumps, *self.cliffs) for value in point))


class LidarDemand(Message, frozen=True):
    """Whether scans are `wanted`. A parked robot rests its lidar, if that has a way to stop its motor."""

    wanted: bool = True
