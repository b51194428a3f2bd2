"""The path follower's state machine."""

from enum import Enum, auto

from protocol.messages import PathProgress


class Mode(Enum):
    IDLE = auto()
    FOLLOWING = auto()
    BLOCKED = auto()
    BACKING = auto()  # to make room, or waiting for a path that goes round what it has escaped from
    ESCAPING = auto()  # from something that the lidar cannot see
    TRAPPED = auto()
    ARRIVED = auto()


class Event(Enum):
    NEW_PATH = auto()
    WAY_OPEN = auto()
    WAY_BLOCKED = auto()
    AT_GOAL = auto()
    OUT_OF_PATIENCE = auto()
    INCIDENT = auto()
    GOT_FREE = auto()
    STAYED_STUCK = auto()
    HELPED = auto()  # moved by a person, or given a new order
    INTERRUPTED = auto()  # also when backing has ended, or the path is withdrawn


DRIVING, RECOVERING = (Mode.FOLLOWING, Mode.BLOCKED), (Mode.BACKING, Mode.ESCAPING)

# Event: the modes in which it counts, and the mode that follows. In any other mode it changes nothing.
TRANSITIONS = {
    Event.NEW_PATH: ((Mode.ARRIVED, *DRIVING), Mode.IDLE),
    Event.WAY_OPEN: ((Mode.IDLE, Mode.BLOCKED), Mode.FOLLOWING),
    Event.WAY_BLOCKED: (DRIVING, Mode.BLOCKED),
    Event.AT_GOAL: (DRIVING, Mode.ARRIVED),
    Event.OUT_OF_PATIENCE: (DRIVING, Mode.BACKING),
    Event.INCIDENT: ((Mode.IDLE, *DRIVING, Mode.BACKING), Mode.ESCAPING),
    Event.GOT_FREE: ((Mode.ESCAPING,), Mode.BACKING),
    Event.STAYED_STUCK: ((Mode.ESCAPING,), Mode.TRAPPED),
    Event.HELPED: ((Mode.TRAPPED,), Mode.IDLE),
    Event.INTERRUPTED: ((*DRIVING, *RECOVERING), Mode.IDLE),
}

PROGRESS = {
    Mode.IDLE: PathProgress.NONE,
    Mode.FOLLOWING: PathProgress.FOLLOWING,
    Mode.BLOCKED: PathProgress.BLOCKED,
    Mode.BACKING: PathProgress.RECOVERING,
    Mode.ESCAPING: PathProgress.RECOVERING,
    Mode.TRAPPED: PathProgress.BLOCKED,
    Mode.ARRIVED: PathProgress.ARRIVED,
}
