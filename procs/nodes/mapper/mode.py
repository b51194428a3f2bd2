"""What the node needs of a way of mapping: building a map, or localising in a fixed one."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from procs.nodes.mapper.journal import AnyRecord
from procs.nodes.mapper.occupancy.grid import Grid
from protocol.geometry import Transform
from protocol.messages import Hint, SyncedScan
from protocol.messages.system import Facts
from protocol.node import Notice


class MapperMode(Protocol):
    map_from_odom: Transform
    notices: list[Notice]  # the node takes them

    @property
    def grid(self) -> Grid: ...

    @property
    def localised(self) -> bool: ...

    @property
    def newest(self) -> tuple[int, int]:
        """The life and index of the last scan."""

    def load(self, records: Iterable[AnyRecord]) -> None: ...

    def add(self, synced: SyncedScan) -> Iterator[None]:
        """A job that pauses after each bounded step. Nothing else is called until it has ended."""

    def hint(self, hint: Hint) -> bool:
        """False if there is no map to look in."""

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        """What is new, for the journal. Bare scans wait until there are more than `min_scans`."""

    def snapshot(self) -> list[bytes] | None:
        """A journal of the map alone, or None unless the robot is localised in it."""

    def conclude(self) -> None: ...

    def files(self) -> dict[str, bytes]: ...

    def facts(self) -> Facts: ...
