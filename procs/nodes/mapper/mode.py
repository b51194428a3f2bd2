"""What the node needs of a way of mapping: building a map, or localising in a fixed one."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from bridges.formats.maps import OccupancyMap
from procs.nodes.mapper.journal import AnyRecord
from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.trajectory import Trajectory
from procs.nodes.mapper.verdict import MapVerdict
from protocol.geometry import Transform
from protocol.messages import Hint, Stroke, SyncedScan
from protocol.messages.system import Facts
from protocol.node import Notice


class MapperMode(Protocol):
    """A method that returns an iterator is a job, which pauses after each bounded step. One job runs at a time."""

    map_from_odom: Transform
    notices: list[Notice]  # the node takes them

    @property
    def grid(self) -> Grid: ...

    @property
    def localised(self) -> bool: ...

    @property
    def is_apart(self) -> bool:
        """Whether the robot is in a part of the map that is not joined to the first, where the notes' places are."""

    @property
    def trajectory(self) -> Trajectory: ...

    @property
    def edition(self) -> object:
        """Changes when the map has grown or been edited."""

    def load(self, records: Iterable[AnyRecord]) -> None: ...

    def add(self, synced: SyncedScan) -> Iterator[None]: ...

    def annotate(self, strokes: Iterable[Stroke]) -> Iterator[None]:
        """Makes these the map's strokes."""

    def hint(self, hint: Hint) -> bool:
        """False if there is no map to look in."""

    def search_again(self) -> None:
        """The robot may not be where it was."""

    def take_entry(self, min_scans: int = 0) -> bytes | None:
        """What is new, for the journal. Bare scans wait until there are more than `min_scans`."""

    def compact_journal(self) -> list[bytes]:
        """The fewest entries that give all that the journal does, and all that is new."""

    def snapshot(self) -> list[bytes] | None:
        """A journal of the map alone, or None unless the robot is localised in it."""

    def conclude(self) -> None: ...

    def judge(self) -> MapVerdict: ...

    def saved_map(self, for_run_folder: bool) -> OccupancyMap:
        """The map for the files that are about to be written, to the run's folder or only to a site."""

    def track(self) -> tuple[np.ndarray, bool]:
        """The final pose for each row of the trajectory, and whether they are in the map's frame."""

    def facts(self) -> Facts: ...

    @property
    def newest(self) -> tuple[int, int]:
        """The life and index of the last scan."""

    def files(self) -> dict[str, bytes]:
        """The map's files by name, with no notes drawn on them."""
