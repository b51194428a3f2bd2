"""The API's own requests and replies. Where a request is simply an order, its message is used as it is."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from protocol import messages as m
from protocol.messages.orders import Angle, Coordinate, Name


class Goal(Struct, frozen=True):
    """Either `x` and `y` in the map frame, with an optional heading `theta`, or a named `place`."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    theta: Angle | None = None
    place: Name | None = None
    wait: Annotated[bool, Meta(description="Reply on arrival, not on setting off")] = False


class Journey(Struct, frozen=True):
    wait: Annotated[bool, Meta(description="Reply on arrival, not on setting off")] = False


class Named(Struct, frozen=True):
    name: Name


class Restart(Struct, frozen=True):
    process: Name


class Health(Struct, frozen=True):
    """`ok` means that every process runs. `activity` and `reason` are the page's headline."""

    ok: bool
    slam_healthy: Annotated[bool, Meta(description="The robot tracks its motion and knows its place in the map")]
    odom_calibrated: Annotated[bool, Meta(description="The base's own measure of its motion can be trusted")]
    stopped: Annotated[bool, Meta(description="The stop is latched")]
    tracking: m.Tracking | None
    mission: m.MissionState | None
    activity: str
    reason: str
    battery: Annotated[float | None, Meta(description="Volts")]
    battery_low: bool
    clear_ahead: Annotated[float | None, Meta(description="Free metres ahead of the footprint")]
    processes: dict[str, str]


class Pose(Struct, frozen=True):
    """The footprint's centre, in metres and radians. The frame is `odom` only for a robot that makes no map."""

    x: float
    y: float
    theta: float
    frame: Literal["map", "odom"]
    tracking: m.Tracking


class Outcome(Struct, frozen=True):
    """How an order stands. What the robot measured comes as further fields."""

    ok: bool
    state: m.OrderState
    detail: str


class Motion(Outcome, frozen=True):
    """The motion measured, as seen from where it began, and the robot afterwards. Null where it is not known."""

    forward: float | None = None
    left: float | None = None
    turn: Annotated[float | None, Meta(description="Radians, counter-clockwise")] = None
    distance: float | None = None
    clear_ahead: Annotated[float | None, Meta(description="Free metres ahead of the footprint")] = None
    battery: Annotated[float | None, Meta(description="Volts")] = None


class Failure(Struct, frozen=True):
    """`field` is the part of the request that is at fault, if one is."""

    ok: bool
    error: str
    field: str | None = None
