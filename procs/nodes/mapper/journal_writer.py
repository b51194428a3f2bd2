"""Decides when records reach the journal."""

from collections.abc import Hashable

from procs.nodes.mapper.journal import Anchor, AnyRecord, GridScan, write_entry
from procs.nodes.mapper.occupancy.drawing import slot_of
from procs.nodes.mapper.trajectory import Trajectory

VIEWS_EVERY = 3000  # scans. Views of known places wait this long, since most are replaced meanwhile


class JournalWriter:
    def __init__(self) -> None:
        self._records: list[AnyRecord] = []
        self._views: dict[Hashable, GridScan] = {}
        self._views_written_at = 0  # scans

    def add(self, record: AnyRecord) -> None:
        """Whatever else goes into the grid takes the waiting views along, so that the order is kept."""
        if not isinstance(record, Anchor):
            self._release_views()
        self._records.append(record)

    def add_later(self, view: GridScan) -> None:
        self._views.pop(slot := slot_of(view), None)
        self._views[slot] = view

    def take_entry(self, trajectory: Trajectory, min_scans: int = 0) -> bytes | None:
        """What is new. Bare scans wait until there are more than `min_scans`; with zero, nothing waits."""
        if self._views and (not min_scans or len(trajectory) - self._views_written_at >= VIEWS_EVERY):
            self._views_written_at = len(trajectory)
            self._release_views()
        if not self._records and trajectory.unjournalled <= min_scans:
            return None
        records, self._records = self._records, []
        return write_entry([trajectory.take_track(), *records])

    def clear(self) -> None:
        self._records, self._views = [], {}

    def _release_views(self) -> None:
        self._records += self._views.values()
        self._views.clear()
