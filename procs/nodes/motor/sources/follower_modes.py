"""The path follower's state machine."""

from enum import Enum
from typing import Literal

from protocol.messages import PathProgress

# BACKING makes room, or waits for a path round what the robot was ESCAPING from, which the lidar cannot see.
Mode = Enum("Mode", "IDLE FOLLOWING BLOCKED BACKING ESCAPING TRAPPED ARRIVED")
Event = Literal[
    "new path", "open", "blocked", "at goal", "waited", "incident", "got free", "stayed stuck", "helped", "interrupted"
]
DRIVING, RECOVERING = (Mode.FOLLOWING, Mode.BLOCKED), (Mode.BACKING, Mode.ESCAPING)

# Event: the modes in which it counts, and the mode that follows. In any other mode it changes nothing.
TRANSITIONS: dict[Event, tuple[tuple[Mode, ...], Mode]] = {
    "new path": ((Mode.ARRIVED, *DRIVING), Mode.IDLE),
    "open": ((Mode.IDLE, Mode.BLOCKED), Mode.FOLLOWING),
    "blocked": (DRIVING, Mode.BLOCKED),
    "at goal": (DRIVING, Mode.ARRIVED),
    "waited": (DRIVING, Mode.BACKING),
    "incident": ((Mode.IDLE, *DRIVING, Mode.BACKING), Mode.ESCAPING),
    "got free": ((Mode.ESCAPING,), Mode.BACKING),
    "stayed stuck": ((Mode.ESCAPING,), Mode.TRAPPED),
    "helped": ((Mode.TRAPPED,), Mode.IDLE),  # moved by a person, or given a new order
    "interrupted": ((*DRIVING, *RECOVERING), Mode.IDLE),  # also when backing has ended, or the path is withdrawn
}
PROGRESS = dict.fromkeys(RECOVERING, PathProgress.RECOVERING) | {
    Mode.IDLE: PathProgress.NONE,
    Mode.FOLLOWING: PathProgress.FOLLOWING,
    Mode.BLOCKED: PathProgress.BLOCKED,
    Mode.TRAPPED: PathProgress.BLOCKED,
    Mode.ARRIVED: PathProgress.ARRIVED,
}
