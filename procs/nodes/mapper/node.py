"""The `mapper` node: synced scans in; the grid, the correction and the map's files out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from bridges.formats.maps import load_notes
from procs.nodes.mapper.files import map_files
from procs.nodes.mapper.image_edits import RunImage
from procs.nodes.mapper.journal import Resumed, read_entries, write_entry
from procs.nodes.mapper.mark_anchors import MarkAnchors
from procs.nodes.mapper.mode import MapperMode
from procs.nodes.mapper.reorder_buffer import ReorderBuffer
from procs.nodes.mapper.slam import SlamMode, finish
from procs.nodes.mapper.verdict import MapVerdict
from protocol import messages as m
from protocol.barriers import barriers
from protocol.clock import MILLISECOND, SECOND
from protocol.config.run import RunSpec
from protocol.errors import InputError
from protocol.geometry import compose
from protocol.messages.system import Facts
from protocol.node import CompactJournal, JournalEntry, MapSnapshot, Node, Notice, Output, Outputs, WriteFile
from protocol.order_table import AnswerCache, answered_by
from protocol.state import journal_damage, journal_path, read_journal

TICK_NS, RESTING_TICK_NS = 500 * MILLISECOND, SECOND
CORRECTION_EVERY_NS = 950 * MILLISECOND  # just under a whole number of ticks
TRACK_EVERY, TRACK_EVERY_IN_LOGS = 50, 5000  # scans; `pose` sends the rest again after a restart
JOURNAL_SLACK = 2**21  # bytes; a journal is compacted at twice its compact size, and this
# A site is offered the map this often while it grows, and this often while only the views in it are renewed.
SNAPSHOT_EVERY_NS, REFRESH_EVERY_NS = 180 * SECOND, 1800 * SECOND
WAKING_SCANS, WAKING_DISAGREEMENT = 5, 0.4  # after a rest, one of so many scans must contradict the grid less
MAX_DOUBTS = 20
JOBS_A_STEP = 8  # of those that are waiting, which then share one journal entry and one report


class MapperNode(Node):
    # Scans are not deferrable: the robot would drive on by the old correction after it had been carried off.
    subscribes = (m.SyncedScan, m.GridRequest, m.Order, m.MapNotes, m.Doubt, m.LidarDemand)

    def __init__(
        self,
        mapping: MapperMode,
        counts: Counter[str],
        live: bool,
        inherited: Sequence[bytes] = (),
        notes: m.MapNotes | None = None,
        file_warnings: Sequence[str] = (),
        site: bool = False,
    ) -> None:
        """The run begins with an earlier one's journal, `inherited`, and `notes`. `file_warnings` are about those."""
        super().__init__()
        self.counts, self.tick_ns = counts, TICK_NS if live else 0
        self._mapping, self._inbox, self._live, self._site = mapping, ReorderBuffer(counts), live, site
        self._inherited, self._notes, self._file_warnings = inherited, notes or m.MapNotes(), file_warnings
        self._job: Iterator[None] | None = None
        self._restored = self._grid_due = self._whole_grid_due = self._strokes_due = self._resting = False
        self._checks_left = 0  # scans in which to confirm the pose after a rest
        self._orders: list[m.Order] = []  # waiting for the job to end
        self._answers = AnswerCache()
        self._doubts: dict[str, m.Doubt] = {}
        self._anchors = MarkAnchors(mapping.keyframes) if isinstance(mapping, SlamMode) else None  # a fixed map stays
        self._verdict = MapVerdict()
        self._correction: m.MapCorrection | None = None
        self._was_in_the_map: bool | None = None
        self._corrected_ns = self._snapshot_ns = self._journal_bytes = self._compact_bytes = 0
        self._snapshot_of: tuple[object, int] = (None, 0)  # the map's edition, and the count of revisits

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        if journal:
            self._mapping.load(read_entries(journal, "the mapper's journal"))
            self._inbox.resume_after(*self._mapping.trajectory.newest)
            self._restored, self._inherited, self._journal_bytes = True, (), sum(map(len, journal))

    def start(self, now_ns: int) -> Outputs:
        outputs: list[Output] = [Notice(text, warning=True) for text in self._file_warnings]
        if self._inherited:
            self._mapping.load(read_entries(self._inherited, "the saved map's journal"))
        if not self._restored:
            finish(self._mapping.annotate(self._notes.strokes))
        if self._inherited:
            outputs.append(self._compact())
        self._inherited, self._grid_due, self._snapshot_ns = (), self._live, now_ns
        return [*outputs, *self._publish(now_ns)]

    def on_message(self, message: m.Message, now_ns: int) -> Outputs:
        match message:
            case m.SyncedScan():
                request = self._inbox.put(message)
                return (request,) if request else ()
            case m.GridRequest():
                self._grid_due = self._whole_grid_due = True
            case m.Order() if answered_by(message.command) == "mapper":
                if known := self._answers.get(message.id):
                    return (known,)
                if message not in self._orders:
                    self._orders.append(message)
            case m.MapNotes():
                self._notes, self._strokes_due = message, True
                return ()
            case m.Doubt():
                self._doubts.pop(message.key, None)
                if message.text and len(self._doubts) < MAX_DOUBTS:
                    self._doubts[message.key] = message
                return ()
            case m.LidarDemand() if self._live and message.wanted == self._resting:
                self._resting, self._checks_left = not message.wanted, WAKING_SCANS if message.wanted else 0
                self.tick_ns = RESTING_TICK_NS if self._resting else TICK_NS
            case _:
                return ()
        return () if self._job else self._publish(now_ns)

    def on_tick(self, now_ns: int) -> Outputs:
        self._grid_due = True
        return () if self._job else self._publish(now_ns)

    @property
    def busy(self) -> bool:
        return self._job is not None or self._strokes_due or bool(self._inbox.ready)

    def work(self, now_ns: int) -> Outputs:
        for _ in range(JOBS_A_STEP):
            self._job = self._job or self._next_job()
            for _ in self._job:
                return ()
            self._job = None
            if self._orders or not self._inbox.ready:
                break
        return self._publish(now_ns)

    def stop(self, now_ns: int) -> Outputs:
        self._inbox.give_up()
        while self.busy:
            finish(self._job or self._next_job())
            self._job = None
        self._mapping.conclude()
        outputs = [*self._mapping.notices, *self._save()]
        if text := self._limit_warning():
            outputs.append(Notice(text, warning=True))
        return outputs

    def facts(self) -> Facts:
        facts = self._mapping.facts()
        if self._mapping.localised and (trouble := self._reason_to_wait()):
            facts |= {"localised": False, "trouble": trouble}
        if self._verdict.agreement is not None:
            facts["agreement"] = round(self._verdict.agreement, 2)
        return facts | {"unusable": self._verdict.unusable} if self._verdict.unusable else facts

    def warnings(self) -> Sequence[str]:
        doubts = (doubt.text for doubt in self._verdict.doubts)
        return [*self._file_warnings, *doubts, *filter(None, [self._limit_warning()])]

    def _reason_to_wait(self) -> str:
        """Why the robot must not plan by its pose, although the mapping follows it."""
        if self._checks_left:
            return "checking where it is after a rest"
        if self._live and self._mapping.is_apart and barriers(self._notes):
            return "it cannot tell where the zones, walls and drops are from here; drive or carry it to a mapped room"
        return ""

    def _limit_warning(self) -> str:
        refused = self.counts["scans_off_the_map"]
        return f"{refused} scans lay past mapper.limit or the grid's largest size" if refused else ""

    def _next_job(self) -> Iterator[None]:
        if self._strokes_due:
            self._strokes_due, self._grid_due = False, True
            return self._mapping.annotate(self._notes.strokes)
        synced = self._inbox.ready.popleft()
        return self._mapping.add(self._checked(synced) if self._checks_left else synced)

    def _checked(self, synced: m.SyncedScan) -> m.SyncedScan:
        """The robot may have been moved while its lidar rested. Until a scan fits the grid, none may be added to it."""
        mapping = self._mapping
        if not synced.matched:
            return synced
        contradicting, returns = mapping.grid.disagreement(
            synced.scan, compose(mapping.map_from_odom, synced.pose.transform)
        )
        if not mapping.localised or not len(mapping.trajectory) or contradicting <= WAKING_DISAGREEMENT * returns:
            self._checks_left = 0
            return synced
        self._checks_left -= 1
        if not self._checks_left:
            mapping.search_again()
        return replace(synced, matched=False)

    def _publish(self, now_ns: int) -> list[Output]:
        """Only between jobs, when the graph, the grid and the correction agree."""
        mapping = self._mapping
        outputs = self._journal(TRACK_EVERY if self._live else TRACK_EVERY_IN_LOGS)
        if mapping.notices:
            outputs += mapping.notices
            mapping.notices.clear()
        outputs += self._anchors.news(self._notes.marks) if self._anchors and self._live else ()
        self._add_correction(outputs, now_ns)
        if self._live and (self._grid_due or mapping.grid.redrawn):
            if update := mapping.grid.update(self._whole_grid_due):
                outputs.append(update)
                self._whole_grid_due = False
            self._grid_due = False
        if self._site and now_ns - self._snapshot_ns >= SNAPSHOT_EVERY_NS:
            outputs += self._periodic_snapshot(now_ns)
        while self._orders:
            outputs += self._obey(self._orders.pop(0))
        return outputs

    def _journal(self, min_scans: int = 0) -> list[Output]:
        if (entry := self._mapping.take_entry(min_scans)) is None:
            return []
        self._journal_bytes += len(entry)
        if self._live and self._journal_bytes > 2 * self._compact_bytes + JOURNAL_SLACK:
            # The entry goes first, so that nothing is missing if the disk has no room for a second journal.
            return [JournalEntry(entry), self._compact()]
        return [JournalEntry(entry)]

    def _compact(self) -> CompactJournal:
        entries = self._mapping.compact_journal()
        self._journal_bytes = self._compact_bytes = sum(map(len, entries))
        return CompactJournal(entries)

    def _add_correction(self, outputs: list[Output], now_ns: int) -> None:
        mapping, before = self._mapping, self._correction
        in_the_map = mapping.localised and not mapping.is_apart
        if self._was_in_the_map not in (None, in_the_map):
            text = "Found its place in the map" if in_the_map else "Lost: looking for its place in the map"
            outputs.append(Notice(text, warning=not in_the_map))
            self._verdict = MapVerdict()
        self._was_in_the_map, localised = in_the_map, mapping.localised and not self._reason_to_wait()
        changed = before is None or before.localised != localised or before.map_from_odom != mapping.map_from_odom
        if changed or (self._live and now_ns - self._corrected_ns >= CORRECTION_EVERY_NS):
            self._correction, self._corrected_ns = m.MapCorrection(*mapping.map_from_odom, localised), now_ns
            outputs.append(self._correction)

    def _obey(self, order: m.Order) -> list[Output]:
        outputs: list[Output] = []
        if not isinstance(order.command, m.Hint):
            outputs, state, detail = self._save(), m.OrderState.DONE, "The map is saved"
            if self._site and not any(isinstance(output, MapSnapshot) for output in outputs):
                detail += (
                    " in the run's folder, but not in the site: the robot is not localised, or the map is in doubt"
                )
        elif self._mapping.hint(order.command):
            state, detail, self._checks_left = m.OrderState.DONE, "Looking there", 0
        else:
            state, detail = m.OrderState.FAILED, "There is no map yet"
        return [*outputs, self._answers.record(m.OrderStatus(order.id, state, detail))]

    def _save(self) -> list[Output]:
        files = self._files(for_run_folder=True)
        return [*self._journal(), *(WriteFile(name, data) for name, data in files.items()), *self._snapshot(files)]

    def _files(self, for_run_folder: bool) -> dict[str, bytes]:
        self._verdict = self._mapping.judge()
        return map_files(self._mapping, self._notes, self._verdict.doubts, [*self._doubts.values()], for_run_folder)

    def _periodic_snapshot(self, now_ns: int) -> list[Output]:
        (edition, revisits), overdue = self._snapshot_of, now_ns - self._snapshot_ns >= REFRESH_EVERY_NS
        if edition == self._mapping.edition and (revisits == self.counts["revisits"] or not overdue):
            return []
        self._snapshot_ns = now_ns
        return self._snapshot(self._files(for_run_folder=False)) if self._mapping.localised else []

    def _snapshot(self, files: dict[str, bytes]) -> list[Output]:
        """A run that is lost, or whose map is in doubt, must not spoil the site."""
        if not self._site or self._verdict.spoilt or (journal := self._mapping.snapshot()) is None:
            return []
        self._snapshot_of = self._mapping.edition, self.counts["revisits"]
        return [MapSnapshot(journal, {name: data for name, data in files.items() if name.startswith("map.")})]


def _read_saved_run(folder: Path) -> list[bytes]:
    entries = read_journal(folder, "mapper")
    if not entries:
        raise InputError(f"{journal_path(folder, 'mapper')}: there is no map to go on from; to localise, name map.yaml")
    for _ in read_entries(entries[:1], str(journal_path(folder, "mapper"))):
        pass
    return [*entries, write_entry([Resumed()])]


def _damage_in(folder: Path) -> list[str]:
    if not (offsets := journal_damage(folder, "mapper")):
        return []
    others = f" and in {len(offsets) - 1} more places" * (len(offsets) > 1)
    return [f"{journal_path(folder, 'mapper')} is damaged at byte {offsets[0]}{others}; all other entries are used"]


def build(spec: RunSpec) -> MapperNode:
    counts: Counter[str] = Counter()
    settings, live, saved = spec.settings.mapper, spec.mission != "map", spec.saved_map and Path(spec.saved_map)
    notes, warnings = load_notes(spec.saved_notes or saved) if saved else m.MapNotes(), _damage_in(spec.path)
    mapping: MapperMode
    if not saved:
        mapping, journal = SlamMode(settings, counts, live), []
    elif saved.is_dir():
        mapping, journal = SlamMode(settings, counts, live, RunImage(saved)), _read_saved_run(saved)
        warnings += _damage_in(saved)
    else:
        from procs.nodes.mapper.localise.mode import LocalisationMode

        mapping, journal = LocalisationMode(saved, settings, counts, live), []
    return MapperNode(mapping, counts, live, journal, notes, warnings, bool(spec.site))
