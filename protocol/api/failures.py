"""Why a call of the Python API failed. The message says it in words."""

from protocol.errors import TandemError


class OrderFailed(TandemError):
    """The robot could not do what it was told. `result` holds whatever it measured on the way."""

    def __init__(self, detail: str, result: dict[str, float | None] | None = None) -> None:
        super().__init__(detail)
        self.result = result or {}


class Stopped(OrderFailed):
    """A stop is latched; `resume` releases it."""


class Cancelled(OrderFailed):
    """The job was cancelled, or another took its place."""


class NoPath(OrderFailed):
    """The goal cannot be reached."""


class Blocked(OrderFailed):
    """The safety gate, or something in the way, ended a `move` or a `turn`; or a fault holds a simulated job."""


class UnknownPlace(OrderFailed):
    """No place or room has that name."""


class LowBattery(OrderFailed):
    """The robot goes home, and takes no other goal."""


class NotLocalised(OrderFailed):
    """The robot does not know where it is in the map."""


class TimedOut(TandemError):
    """The wait has ended, but not the job."""


BY_CAUSE: dict[str, type[OrderFailed]] = {
    "stopped": Stopped,
    "cancelled": Cancelled,
    "no_path": NoPath,
    "unknown_place": UnknownPlace,
    "low_battery": LowBattery,
    "not_localised": NotLocalised,
}
