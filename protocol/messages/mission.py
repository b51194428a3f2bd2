"""Goals, jobs and rooms."""

from enum import StrEnum

import numpy as np

from protocol.geometry import Point
from protocol.messages.base import Message, require_finite


class GoalType(StrEnum):
    EXPLORATION = "EXPLORATION"
    RETURN_HOME = "RETURN_HOME"
    USER = "USER"


class MissionGoal(Message, frozen=True):
    """The target pose, in the map frame. With no `theta`, any heading will do."""

    type: GoalType
    x: float
    y: float
    theta: float | None = None

    def __post_init__(self) -> None:
        require_finite(self.x, self.y, self.theta or 0.0)


class MissionState(StrEnum):
    IDLE = "idle"
    LOCALISING = "localising"
    EXPLORING = "exploring"
    WANDERING = "wandering"
    GOING = "going"
    PATROLLING = "patrolling"
    COVERING = "covering"
    RETURNING = "returning"
    PAUSED = "paused"
    DONE = "done"
    FAILED = "failed"


class MissionStatus(Message, frozen=True):
    """How the mission stands, with `detail` in plain words. Points are in the map frame."""

    state: MissionState
    detail: str = ""
    mapped_m2: float = 0.0
    home: Point | None = None
    frontiers: tuple[Point, ...] = ()
    unreachable: tuple[Point, ...] = ()


class BaseRequest(Message, frozen=True):
    """What a job wants of a base that has them: its `brushes`, or its own docking. It lapses after 2 s."""

    brushes: bool = False
    dock: bool = False


class Room(Message, frozen=True):
    """One room of a `RoomMap`: its `label` in the cells, and a point of open floor in it, in the map frame."""

    label: int
    name: str
    x: float
    y: float
    area_m2: float


class RoomMap(Message, frozen=True):
    """The division of the floor into rooms. `labels` is uint8, 0 for no room, and is placed as a `GridUpdate` is."""

    resolution: float
    column: int
    row: int
    labels: np.ndarray
    rooms: tuple[Room, ...] = ()


class Coverage(Message, frozen=True):
    """How far `cover` has come. `cells` is uint8, 0 outside the job, 1 to do and 2 done, placed as in a `RoomMap`."""

    resolution: float
    column: int
    row: int
    cells: np.ndarray
