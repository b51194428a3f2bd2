"""The API's own requests and replies. Where a request is simply an order, its message is used as it is."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from protocol import messages as m
from protocol.api.values import ExplainedMark
from protocol.messages.orders import Angle, Coordinate, Name, Position

Wait = Annotated[bool, Meta(description="Reply when it has ended, not on setting off")]


class NoFields(Struct, frozen=True):
    pass


class Goal(Struct, frozen=True):
    """Either `x` and `y` in the map frame, with an optional heading `theta`, or a named `place` or room."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    theta: Angle | None = None
    place: Name | None = None
    wait: Wait = False


class Journey(Struct, frozen=True):
    wait: Wait = False


class PatrolRequest(Struct, frozen=True):
    """Places or rooms, in the order of their visits."""

    places: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=200)]
    rounds: Annotated[int, Meta(ge=0, le=1_000_000, description="0 never ends")] = 1
    dwell: Annotated[float, Meta(ge=0, le=86_400, description="Seconds at each place")] = 2.0
    wait: Wait = False


class CoverRequest(Struct, frozen=True):
    """Rooms or zones; with none, the whole floor."""

    areas: Annotated[tuple[Name, ...], Meta(min_length=0, max_length=200)] = ()
    wait: Wait = False


class FollowRequest(Struct, frozen=True):
    """A path in the map frame, and the heading at its end."""

    points: Annotated[tuple[Position, ...], Meta(min_length=1, max_length=10_000)]
    theta: Angle | None = None
    wait: Wait = False


class DockPose(Struct, frozen=True):
    x: Coordinate
    y: Coordinate
    theta: Angle | None = None
    name: Name = "dock"


class NewStroke(Struct, frozen=True):
    """A `wall` that no beam clears, a `mirror` at which beams end, or an `erase` of what was seen before it."""

    tool: Literal["wall", "erase", "mirror"]
    points: Annotated[tuple[Position, ...], Meta(min_length=1, max_length=256)]
    width: Annotated[float, Meta(gt=0, le=2)] = 0.1


class StrokeChoice(Struct, frozen=True):
    id: Name | None = None
    only_drawn: Annotated[bool, Meta(description="Spare the panes that the robot has found")] = False


class MarkChoice(Struct, frozen=True):
    id: Name


class RoomName(Struct, frozen=True):
    """A `room` by its present name, and its new `name`."""

    room: Name
    name: Name


class RoomSplit(Struct, frozen=True):
    line: Annotated[tuple[Position, ...], Meta(min_length=2, max_length=2)]


class RoomMerge(Struct, frozen=True):
    rooms: Annotated[tuple[Name, ...], Meta(min_length=2, max_length=2)]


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
    fault: Annotated[bool, Meta(description="Something is broken, so the wheels may not turn; `reason` says what")] = (
        False
    )
    trapped: Annotated[bool, Meta(description="It could not get free by itself")] = False
    resting: Annotated[bool, Meta(description="It is parked with its lidar off, and wakes for any order to move")] = (
        False
    )
    warnings: Annotated[list[str], Meta(description="What is amiss without stopping the robot")] = []


class PoseReply(Struct, frozen=True):
    """The footprint's centre, in metres and radians. The frame is `odom` only for a robot that makes no map."""

    x: float
    y: float
    theta: float
    frame: Literal["map", "odom"]
    tracking: m.Tracking


class ZonesAndPlaces(Struct, frozen=True):
    zones: tuple[m.Zone, ...]
    places: tuple[m.Place, ...]


class PlaceList(Struct, frozen=True):
    places: tuple[m.Place, ...]


class DockReply(Struct, frozen=True):
    dock: m.Place | None


class StrokeList(Struct, frozen=True):
    strokes: tuple[m.Stroke, ...]


class HazardList(Struct, frozen=True):
    """Where the robot met a bump or a drop that its lidar cannot see."""

    hazards: tuple[Position, ...]


class MarkList(Struct, frozen=True):
    marks: list[ExplainedMark]


class RoomList(Struct, frozen=True):
    rooms: tuple[m.Room, ...]


class CoverageReply(Struct, frozen=True):
    """The floor of the present or last `cover`, and how much of it is done."""

    done_m2: float
    total_m2: float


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
    cause: Annotated[str | None, Meta(description="With 409: a word for scripts, such as `no_path`")] = None
