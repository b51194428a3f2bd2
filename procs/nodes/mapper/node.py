"""The `mapper` node: synced scans in; the grid, the correction and the map's files out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from config.run import RunSpec
from procs.nodes.mapper.journal import Resumed, read_entries, write_entry
from procs.nodes.mapper.mode import MapperMode
from procs.nodes.mapper.reorder_buffer import ReorderBuffer
from procs.nodes.mapper.slam import SlamMode, finish
from protocol.clock import MILLISECOND, SECOND
from protocol.errors import InputError
from protocol.messages import (
    GridRequest,
    Hint,
    MapCorrection,
    Message,
    Order,
    OrderState,
    OrderStatus,
    SyncedScan,
)
from protocol.messages.system import Facts
from protocol.node import JournalEntry, MapSnapshot, Node, Notice, Output, Outputs, WriteFile
from protocol.order_table import AnswerCache, answered_by
from protocol.state import journal_path, read_journal

TRACK_EVERY = 50  # scans; `pose` sends the rest again after a restart
SNAPSHOT_EVERY_NS = 180 * SECOND


class MapperNode(Node):
    subscribes = (SyncedScan, GridRequest, Order)

    def __init__(
        self, mapping: MapperMode, counts: Counter[str], live: bool, inherited: Sequence[bytes] = (), site: bool = False
    ) -> None:
        """`inherited` is an earlier run's journal, which this run's begins with."""
        super().__init__()
        self.counts, self.tick_ns = counts, 500 * MILLISECOND if live else 0
        self._mapping, self._inbox, self._live, self._inherited = mapping, ReorderBuffer(counts), live, inherited
        self._job: Iterator[None] | None = None
        self._restored = self._grid_due = self._whole_grid_due = False
        self._orders: list[Order] = []  # waiting for the job to end
        self._answers = AnswerCache()
        self._correction: MapCorrection | None = None
        self._corrected_ns = self._snapshot_ns = 0
        self._site = site
        self._snapshot_keyframes: object = None

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        # A life that ended while it was copying the earlier run's journal has left only part of it.
        self._inherited = self._inherited[len(journal) :]
        self._mapping.load(read_entries([*journal, *self._inherited], "the mapper's journal"))
        self._inbox.resume_after(*self._mapping.newest)
        self._restored = True

    def start(self, now_ns: int) -> Outputs:
        if self._inherited and not self._restored:
            self.restore(None, ())
        copied, self._inherited = [JournalEntry(entry) for entry in self._inherited], []
        self._grid_due, self._snapshot_ns = self._live, now_ns
        return [*copied, *self._publish(now_ns)]

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        if isinstance(message, SyncedScan):
            request = self._inbox.put(message)
            return (request,) if request else ()
        if isinstance(message, GridRequest):
            self._grid_due = self._whole_grid_due = True
        elif isinstance(message, Order) and answered_by(message.command) == "mapper":
            if known := self._answers.get(message.id):
                return (known,)
            if message not in self._orders:
                self._orders.append(message)
        else:
            return ()
        return () if self._job else self._publish(now_ns)

    def on_tick(self, now_ns: int) -> Outputs:
        self._grid_due = True
        return () if self._job else self._publish(now_ns)

    @property
    def busy(self) -> bool:
        return self._job is not None or bool(self._inbox.ready)

    def work(self, now_ns: int) -> Outputs:
        if self._job is None:
            self._job = self._mapping.add(self._inbox.ready.popleft())
        for _ in self._job:
            return ()
        self._job = None
        return self._publish(now_ns)

    def stop(self, now_ns: int) -> Outputs:
        self._inbox.give_up()
        finish(self._job or iter(()))
        self._job = None
        while self._inbox.ready:
            finish(self._mapping.add(self._inbox.ready.popleft()))
        self._mapping.conclude()
        outputs = [*self._mapping.notices, *self._save()]
        if refused := self.counts["scans_off_the_map"]:
            outputs.append(Notice(f"{refused} scans lay past mapper.limit or the grid's largest size", warning=True))
        return outputs

    def facts(self) -> Facts:
        return self._mapping.facts()

    def _publish(self, now_ns: int) -> list[Output]:
        """Only between jobs, when the graph, the grid and the correction agree."""
        mapping = self._mapping
        entry = mapping.take_entry(TRACK_EVERY)
        outputs: list[Output] = [JournalEntry(entry)] if entry else []
        outputs += mapping.notices
        mapping.notices.clear()
        before = self._correction
        if before is not None and before.localised != mapping.localised:
            text = "Found its place in the map" if mapping.localised else "Lost: looking for its place in the map"
            outputs.append(Notice(text, warning=not mapping.localised))
        changed = before is None or (before.map_from_odom, before.localised) != (
            mapping.map_from_odom,
            mapping.localised,
        )
        if changed or (self._live and now_ns - self._corrected_ns >= SECOND):
            self._correction, self._corrected_ns = MapCorrection(*mapping.map_from_odom, mapping.localised), now_ns
            outputs.append(self._correction)
        if (
            self._live
            and (self._grid_due or mapping.grid.redrawn)
            and (update := mapping.grid.update(self._whole_grid_due))
        ):
            outputs.append(update)
            self._whole_grid_due = False
        self._grid_due = False
        if self._site and now_ns - self._snapshot_ns >= SNAPSHOT_EVERY_NS:
            self._snapshot_ns = now_ns
            if (keyframes := mapping.facts().get("keyframes")) != self._snapshot_keyframes:
                outputs, self._snapshot_keyframes = outputs + self._snapshot(mapping.files()), keyframes
        while self._orders:
            outputs += self._obey(self._orders.pop(0))
        return outputs

    def _obey(self, order: Order) -> list[Output]:
        outputs: list[Output] = []
        if not isinstance(order.command, Hint):
            outputs, state, detail = self._save(), OrderState.DONE, "The map is saved"
        elif self._mapping.hint(order.command):
            state, detail = OrderState.DONE, "Looking there"
        else:
            state, detail = OrderState.FAILED, "There is no map yet"
        return [*outputs, self._answers.record(OrderStatus(order.id, state, detail))]

    def _save(self) -> list[Output]:
        entry = self._mapping.take_entry()
        files = self._mapping.files()
        written = [*(WriteFile(name, data) for name, data in files.items()), *self._snapshot(files)]
        return [JournalEntry(entry), *written] if entry else written

    def _snapshot(self, files: dict[str, bytes]) -> list[Output]:
        journal = self._mapping.snapshot() if self._site else None
        if journal is None:
            return []
        return [MapSnapshot(journal, {name: data for name, data in files.items() if name.startswith("map.")})]


def _read_saved_run(folder: Path) -> list[bytes]:
    entries = read_journal(folder, "mapper")
    if not entries:
        raise InputError(f"{journal_path(folder, 'mapper')}: there is no map to go on from; to localise, name map.yaml")
    for _ in read_entries(entries[:1], str(journal_path(folder, "mapper"))):
        pass
    return [*entries, write_entry([Resumed()])]


def build(spec: RunSpec) -> MapperNode:
    counts: Counter[str] = Counter()
    settings, live, saved = spec.settings.mapper, spec.mission != "map", spec.saved_map and Path(spec.saved_map)
    if saved and not saved.is_dir():
        from procs.nodes.mapper.localise.mode import LocalisationMode

        return MapperNode(LocalisationMode(saved, settings, counts, live), counts, live, site=bool(spec.site))
    inherited = _read_saved_run(saved) if saved else ()
    return MapperNode(SlamMode(settings, counts, live), counts, live, inherited, bool(spec.site))
