"""How the processes are doing."""

from protocol.messages.base import Message

Facts = dict[str, bool | int | float | str]


class Heartbeat(Message, frozen=True):
    """Sent from a process's work loop, so that a hang shows as silence."""

    process: str
    counts: dict[str, int] = {}
    facts: Facts = {}
