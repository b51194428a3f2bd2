"""How the processes are doing."""

from protocol.messages.base import Message

Facts = dict[str, bool | int | float | str]


class Heartbeat(Message, frozen=True):
    """Sent from a process's work loop, so that a hang shows as silence.

    The rates (messages a second) and `latency_ms` (from publication to handled, mean and worst) cover the last few
    seconds. `handlers` has the calls, total seconds and longest call in seconds of each handler since the start.
    """

    process: str
    counts: dict[str, int] = {}
    facts: Facts = {}
    rate_in_hz: float = 0.0
    rate_out_hz: float = 0.0
    latency_ms: tuple[float, float] = (0.0, 0.0)
    handlers: dict[str, tuple[int, float, float]] = {}
    warnings: tuple[str, ...] = ()


class Supervision(Message, frozen=True):
    """The supervisor is alive, so it could pass on a stop. In a live run the wheels stand without it.

    `down` names the processes that have ended or are restarting.
    """

    down: tuple[str, ...] = ()
