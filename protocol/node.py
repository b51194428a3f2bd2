"""A node is a function of its inputs: it reads no clock, opens nothing and starts no thread.

Runners call it, publish the messages that it returns and carry out its other outputs. It never changes a message.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from protocol.messages import Message
from protocol.messages.system import Facts
from protocol.ports import Port, PortAction, PortEvent, PortRest


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """The node's small state, replacing the last. Only a `durable` one is forced to the disk."""

    data: bytes
    durable: bool = False


@dataclass(frozen=True, slots=True)
class JournalEntry:
    """Appended to the node's journal, before any message returned with it is published."""

    data: bytes


@dataclass(frozen=True, slots=True)
class CompactJournal:
    """Replaces the node's whole journal, atomically."""

    entries: Sequence[bytes]


@dataclass(frozen=True, slots=True)
class MapSnapshot:
    """A map that is fit to become the site's: a journal that loads by itself, and the map's files by name."""

    journal: Sequence[bytes]
    files: Mapping[str, bytes]


@dataclass(frozen=True, slots=True)
class WriteFile:
    """Replaces a file of the run folder, atomically. If that fails, so does any order answered after it in the call."""

    name: str
    data: bytes


@dataclass(frozen=True, slots=True)
class Notice:
    """A line for the log; warnings are also shown to the user."""

    text: str
    warning: bool = False


@dataclass(frozen=True, slots=True)
class Abort:
    """Ends the run with exit status 1, for a fault that no restart would mend."""

    reason: str


Storage = Checkpoint | JournalEntry | CompactJournal | MapSnapshot | WriteFile
Output = Message | Storage | Notice | Abort | PortAction | PortRest
Outputs = Sequence[Output]


class Node:
    """`now_ns` is the runner's clock at the call. On another host it cannot be compared with a message's own time."""

    subscribes: tuple[type[Message], ...] = ()
    # Those of `subscribes` that wait for the node's next tick or other message. Live, each would cost a wake-up.
    deferrable: tuple[type[Message], ...] = ()
    tick_ns = 0  # zero: no ticks
    # Those of `subscribes` that come about once a tick. Live, the tick then follows them in the same wake-up.
    paced_by: tuple[type[Message], ...] = ()
    ports: tuple[Port, ...] = ()

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        """Called before `start` when an earlier life of this run left state."""

    def start(self, now_ns: int) -> Outputs:
        return ()

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        return ()

    def on_tick(self, now_ns: int) -> Outputs:
        return ()

    def on_port(self, event: PortEvent, now_ns: int) -> Outputs:
        return ()

    @property
    def busy(self) -> bool:
        """While true, the runner calls `work`: between inputs when live, and to the end in lockstep."""
        return False

    @property
    def resting(self) -> bool:
        """For the owner of the base: whether the wheels will stand until further notice, and need less watching."""
        return False

    def work(self, now_ns: int) -> Outputs:
        """One bounded step of a long job."""
        return ()

    def on_overrun(self, now_ns: int) -> Outputs:
        """Live only: the last call took longer than the process's wall-clock budget."""
        self.counts["time_overruns"] += 1
        return ()

    def stop(self, now_ns: int) -> Outputs:
        """The clean end of the run."""
        return ()

    def facts(self) -> Facts:
        """What `status` and the summary say of this node, beside its counts."""
        return {}

    def warnings(self) -> Sequence[str]:
        """Its present doubts about the run's result, in words, for the summary. Asked often, and last after `stop`."""
        return ()
