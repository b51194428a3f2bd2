"""What a job is asked to do, in a form that outlives a restart, and how it ended."""

from enum import StrEnum

import msgspec

from protocol.messages import Cover, Follow, MissionGoal, MissionState, Patrol, Visit

CALLED_HOME = "called home"
LOW_BATTERY = "the battery is low"


class Activity(StrEnum):
    REST = "rest"
    EXPLORE = "explore"
    GOTO = "goto"
    HOME = "home"
    PATROL = "patrol"
    FOLLOW = "follow"
    COVER = "cover"
    RECHARGE = "recharge"


class Cause(StrEnum):
    """The values of `OrderStatus.cause`."""

    NONE = ""
    STOPPED = "stopped"
    CANCELLED = "cancelled"
    NO_PATH = "no_path"
    UNKNOWN_PLACE = "unknown_place"
    LOW_BATTERY = "low_battery"
    NOT_LOCALISED = "not_localised"


class Task(msgspec.Struct, frozen=True):
    """`outcome` and `detail` are what a rest shows, and what a way home will end in if it gets there."""

    activity: Activity = Activity.REST
    goal: MissionGoal | None = None
    order_id: str = ""
    outcome: MissionState = MissionState.IDLE
    detail: str = "waiting for orders"
    command: Visit | Patrol | Follow | Cover | None = None
    progress: int = 0  # the stops of a patrol, or the points of a path, that lie behind
    skipped: tuple[int, ...] = ()  # how often each stop of a patrol was out of reach
    interrupted: "Task | None" = None  # what goes on after a recharge
    paused: bool = False  # when it begins


class OrderResult(msgspec.Struct, frozen=True):
    """How an order ended."""

    order_id: str
    succeeded: bool
    detail: str
    result: dict[str, float | None] = {}
    cause: Cause = Cause.NONE
