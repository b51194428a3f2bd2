"""Orders from people and scripts, and the answers to them."""

import unicodedata
from enum import StrEnum
from typing import Annotated, Literal

from msgspec import Meta

from protocol.messages.base import Message

Coordinate = Annotated[float, Meta(ge=-10_000, le=10_000)]
Position = tuple[Coordinate, Coordinate]
Angle = Annotated[float, Meta(ge=-13, le=13)]  # two turns; more is likely to be degrees
Name = Annotated[str, Meta(min_length=1, max_length=64)]
Fraction = Annotated[float, Meta(ge=-1, le=1)]
DriveAction = Literal[
    "forward",
    "backward",
    "left",
    "right",
    "strafe_left",
    "strafe_right",
    "forward_left",
    "forward_right",
    "backward_left",
    "backward_right",
    "stop",
]


def name_key(name: str) -> str:
    """Names that differ only in spacing, letter case or how a keyboard composes accents are the same name."""
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


class Zone(Message, frozen=True, omit_defaults=True):
    """A polygon in the map frame that paths keep out of. Without `keep_out` it only names an area, for `Cover`."""

    name: Name
    corners: Annotated[tuple[tuple[Coordinate, Coordinate], ...], Meta(min_length=3, max_length=64)]
    keep_out: bool = True


class Place(Message, frozen=True):
    """A named goal in the map frame."""

    name: Name
    x: Coordinate
    y: Coordinate
    theta: Angle | None = None


class Stroke(Message, frozen=True):
    """A line drawn on the map: a `wall` that no beam clears, or an `erase` of what was seen before it.

    A `mirror` is a wall at which beams end, so what they showed behind it leaves the map.
    """

    id: Name
    tool: Literal["wall", "erase", "mirror"]
    points: Annotated[tuple[Position, ...], Meta(min_length=1, max_length=256)]
    width: Annotated[float, Meta(gt=0, le=2)] = 0.1


class RoomEdits(Message, frozen=True):
    """A person's changes to the rooms. They are positions, so that they outlast changes of the map.

    Each of `names` names the room that it lies in, `splits` cut along a line, `merges` join the rooms at two points.
    """

    names: Annotated[tuple[Place, ...], Meta(max_length=200)] = ()
    splits: Annotated[tuple[tuple[Position, Position], ...], Meta(max_length=100)] = ()
    merges: Annotated[tuple[tuple[Position, Position], ...], Meta(max_length=100)] = ()


MarkCause = Literal["cliff", "saved", "bump", "jolt", "stuck", "pane"]


class Mark(Message, frozen=True, omit_defaults=True):
    """Something that the robot has met and its lidar does not show. `protocol.marks` says how long it is believed.

    One that `is_edge` was not touched: it is where the touched thing probably goes on. A pane's `points` are its ends.
    `since` is the planner's time of the last evidence, or none if that was in an earlier run.
    """

    id: Name
    cause: MarkCause
    points: Annotated[tuple[Position, ...], Meta(min_length=1, max_length=2000)]
    is_edge: bool = False
    since: float | None = None


Strokes = Annotated[tuple[Stroke, ...], Meta(max_length=200)]


class MapNotes(Message, frozen=True):
    """What is kept beside the map: people's edits, and the robot's `marks`.

    `hazards` repeats the points of the bumps and drops among those, and `strokes` has a mirror for each pane.
    """

    zones: Annotated[tuple[Zone, ...], Meta(max_length=100)] = ()
    places: Annotated[tuple[Place, ...], Meta(max_length=200)] = ()
    dock: Place | None = None
    strokes: Strokes = ()
    rooms: RoomEdits = RoomEdits()
    hazards: Annotated[tuple[Position, ...], Meta(max_length=2000)] = ()
    marks: Annotated[tuple[Mark, ...], Meta(max_length=2200)] = ()


class Command(Message, frozen=True, tag_field="kind", tag=str.lower):
    """What an order asks for."""


class Stop(Command, frozen=True, omit_defaults=True):
    """Stop the wheels until `Resume`. A program that will release its own stop names itself in `by`."""

    by: Name | None = None


class Resume(Command, frozen=True, omit_defaults=True):
    """Release every stop and end a pause. With `only`, release the stop given `by` that name, and do nothing else."""

    only: Name | None = None


class Drive(Command, frozen=True):
    """Drive for a time and report the motion measured."""

    action: DriveAction
    speed: Annotated[float, Meta(gt=0, le=1)] = 0.15
    duration: Annotated[float, Meta(gt=0, le=10)] = 1.0


class Teleop(Command, frozen=True):
    """Drive at fractions of full speed for the next 0.3 s."""

    forward: Fraction = 0.0
    left: Fraction = 0.0
    turn: Fraction = 0.0


class Move(Command, frozen=True):
    """Go straight by an exact distance; negative is backward."""

    distance: Annotated[float, Meta(ge=-10, le=10)]


class Turn(Command, frozen=True):
    """Turn on the spot by an exact angle."""

    angle: Angle


class Goto(Command, frozen=True):
    """Drive to a pose in the map frame."""

    x: Coordinate
    y: Coordinate
    theta: Angle | None = None


class Visit(Command, frozen=True):
    """Drive to a named place."""

    place: Name


class Home(Command, frozen=True):
    """Drive to the dock or, if none is set, back to the start."""


class Explore(Command, frozen=True):
    """Start exploring. It is done as soon as it has started or, with `wait`, when exploring has ended."""

    wait: bool = False


class Pause(Command, frozen=True):
    """Hold the job that is under way until `Unpause` or `Resume`. The pause ends with that job."""


class Unpause(Command, frozen=True):
    """End a pause. A stop stays as it is."""


class Cancel(Command, frozen=True):
    """Give up the goal or job that is under way."""


class EditNotes(Command, frozen=True):
    """Take the items of `remove` out of the notes, and put those of `add` in. All other items stay as they are.

    Zones, places and rooms' names are told apart by name, strokes and marks by `id`. An added one replaces its like.
    """

    add: MapNotes = MapNotes()
    remove: MapNotes = MapNotes()


class Annotate(Command, frozen=True):
    """Replace the zones and places. The rest of the notes stays as it is."""

    notes: MapNotes


class SetDock(Command, frozen=True):
    """Fix home to a pose in the map frame or, with none, free it."""

    dock: Place | None = None


class Draw(Command, frozen=True):
    """Replace the strokes of the wall pen and the eraser."""

    strokes: Strokes = ()


class EditRooms(Command, frozen=True):
    """Replace the names, splits and merges of rooms."""

    rooms: RoomEdits


class ForgetHazards(Command, frozen=True):
    """Forget all the bumps and drops that the robot has learned."""


class Patrol(Command, frozen=True):
    """Visit places or rooms in turn, and `wait` seconds at each. With `rounds` 0 it never ends."""

    places: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=200)]
    rounds: Annotated[int, Meta(ge=0, le=1_000_000)] = 1
    wait: Annotated[float, Meta(ge=0, le=86_400)] = 2.0


class Cover(Command, frozen=True):
    """Drive over all the floor of these rooms or zones or, with none, everywhere."""

    areas: Annotated[tuple[Name, ...], Meta(max_length=200)] = ()


class Follow(Command, frozen=True):
    """Drive along one's own path, in the map frame."""

    points: Annotated[tuple[Position, ...], Meta(min_length=1, max_length=10_000)]
    theta: Angle | None = None


class Save(Command, frozen=True):
    """Write the map to the run folder now."""


class Hint(Command, frozen=True):
    """Say roughly where the robot is in a saved map."""

    x: Coordinate
    y: Coordinate
    theta: Angle | None = None


AnyCommand = (
    Stop
    | Resume
    | Drive
    | Teleop
    | Move
    | Turn
    | Goto
    | Visit
    | Home
    | Explore
    | Pause
    | Cancel
    | Annotate
    | SetDock
    | Draw
    | EditRooms
    | ForgetHazards
    | Patrol
    | Cover
    | Follow
    | Save
    | Hint
    | Unpause
    | EditNotes
)


class Order(Message, frozen=True):
    """Sent again until it is answered, so a node acts on each `id` once and answers every copy."""

    id: Name
    command: AnyCommand


class OrderState(StrEnum):
    ACCEPTED = "accepted"
    DONE = "done"
    FAILED = "failed"


class OrderStatus(Message, frozen=True):
    """The answer to an order: `detail` in plain words, and in `result` whatever was measured.

    A failure may name its `cause`: stopped, cancelled, no_path, unknown_place, low_battery or not_localised.
    """

    id: str
    state: OrderState
    detail: str = ""
    result: dict[str, float | None] = {}
    cause: str = ""
