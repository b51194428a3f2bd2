"""The one owner of the question of who has the wheels."""

from typing import Protocol

from procs.nodes.motor.sources.incidents import Incident
from procs.nodes.motor.twist import Twist
from protocol.node import Output


class Source(Protocol):
    """Something that may want the wheels."""

    def wants(self, now_ns: int) -> bool: ...

    def step(self, now_ns: int, objection: str) -> tuple[Twist, list[Output]]:
        """The motion for this tick, and what to publish. `objection` is why the wheels may not turn, if so."""

    def on_incident(self, incident: Incident) -> bool:
        """Its motion has met something unseen. False if that is nothing new."""

    def preempt(self) -> None:
        """It has lost the wheels, to another source or to a hold."""


class Arbiter:
    """The `owner` is the first source that wants the wheels, or else the last."""

    def __init__(self, *sources: Source) -> None:
        self._sources, self.owner, self._is_held = sources, sources[-1], False

    def choose(self, now_ns: int) -> Source:
        owner = next((source for source in self._sources if source.wants(now_ns)), self._sources[-1])
        if owner is not self.owner:
            self.owner.preempt()
            self.owner = owner
        return owner

    def hold(self, is_held: bool) -> None:
        if is_held and not self._is_held:
            self.owner.preempt()
        self._is_held = is_held
