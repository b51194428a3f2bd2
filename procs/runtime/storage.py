"""Carries out one node's writes, for the live runner and for lockstep: to the run folder, and on to the site."""

import functools
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from bridges.formats.maps import NOTES_FILE
from bridges.formats.site.site import JOURNAL_FILE, Site
from procs.runtime.disk import BestEffortWriter
from procs.runtime.inheritance import keep_latch, write_notes_back
from protocol.config.run import RunSpec
from protocol.files import write_atomically
from protocol.messages import OrderState, OrderStatus
from protocol.node import Checkpoint, CompactJournal, JournalEntry, MapSnapshot, Storage, WriteFile
from protocol.order_table import AnswerCache
from protocol.state import StateStore, journal_bytes

KEEPS_FILES, KEEPS_CHECKPOINT = "planner", "motor"  # a site keeps the notes and jobs of one, the other's latched stop
_CHECKPOINT = "its checkpoint"


class NodeStorage:
    """A file that the disk refuses is tried again, and an order is not reported done until its files are written."""

    def __init__(
        self, folder: Path, process: str, counts: Counter[str], warn: Callable[[str], None], spec: RunSpec | None = None
    ) -> None:
        self._folder, self._process, self._spec, self._warn = folder, process, spec, warn
        self._site = Site(spec.site) if spec and spec.site else None
        self._writer = BestEffortWriter(counts, warn)
        self._unwritten: dict[str, Callable[[], object]] = {}
        self._corrected = AnswerCache()
        self._failure = self._caveat = ""  # of the node's present call

    @functools.cached_property
    def store(self) -> StateStore:
        return StateStore(self._folder, self._process)

    @property
    def unwritten(self) -> list[str]:
        """What would be lost if the run ended now. A checkpoint serves only this run."""
        return [what for what in self._unwritten if what != _CHECKPOINT]

    def begin_call(self) -> None:
        self._failure = self._caveat = ""

    def write(self, output: Storage) -> None:
        match output:
            case JournalEntry():
                self._writer.attempt("its journal", self.store.append, output.data)
            case CompactJournal():
                self._writer.attempt("its journal", self.store.compact, output.entries)
            case Checkpoint():
                self._writer.attempt(_CHECKPOINT, self.store.save, output.data)
            case WriteFile():
                self._write_file(output.name, output.data)
            case MapSnapshot():
                files = (
                    {**output.files, JOURNAL_FILE: journal_bytes(output.journal)} if output.journal else output.files
                )
                self._to_site("the map", lambda: self._commit(dict(files)))

    def harden(self, checkpoint: Checkpoint) -> None:
        """Makes a checkpoint that was just written survive a power cut. Its order is done even if that fails."""
        self._until_written(_CHECKPOINT, self.store.harden)
        self.share_latch(checkpoint.data)
        if self._failure:
            self._failure, self._caveat = "", f"that could not be kept across a restart: {self._failure}"

    def share_latch(self, checkpoint: bytes | None) -> None:
        """Brings the site's latch up to date. Call it at a restart too, as the last life may have left that undone."""
        if self._process == KEEPS_CHECKPOINT and checkpoint is not None and (site := self._site):
            self._to_site("the latched stop", lambda: keep_latch(site, checkpoint, self._folder))

    def truthful(self, answer: OrderStatus) -> OrderStatus:
        """The answer as it may be published, given what became of the files that the call wrote before it."""
        if answer.state is not OrderState.DONE:
            return answer
        if self._failure:
            return self._corrected.record(OrderStatus(answer.id, OrderState.FAILED, self._failure))
        if self._caveat:
            detail = f"{answer.detail}, but {self._caveat}"
            return self._corrected.record(OrderStatus(answer.id, answer.state, detail, answer.result))
        return self._corrected.get(answer.id) or answer

    def sync(self) -> None:
        """Call it every few seconds. It forces the journal to the disk, and tries refused files again."""
        if "store" in vars(self):
            self._writer.attempt("its journal", self.store.sync)
        self.retry()

    def retry(self) -> None:
        for what, action in list(self._unwritten.items()):
            self._until_written(what, action)

    def close(self) -> None:
        if "store" in vars(self):
            self.store.close()

    def _write_file(self, name: str, data: bytes) -> None:
        self._until_written(f"{name} in {self._folder}", lambda: write_atomically(self._folder / name, data))
        if self._process != KEEPS_FILES or self._spec is None:
            return
        self._to_site(name, lambda: self._keep(name, data))
        if name == NOTES_FILE and self._spec.saved_map and not self._site and not self._failure:
            try:
                write_notes_back(self._spec.saved_map, self._folder)
            except OSError as error:
                self._caveat = (
                    f"only for this run: cannot write the notes of {self._spec.saved_map}: {error.strerror}."
                    " Use --site DIR to keep them"
                )
                self._warn(f"zones and places hold {self._caveat}")

    def _to_site(self, what: str, action: Callable[[], object]) -> None:
        if self._site:
            self._until_written(f"{what} in {self._site.folder}", action)

    def _commit(self, files: dict[str, bytes]) -> None:
        assert self._site and self._spec
        self._site.commit(files, str(self._folder), self._spec.settings.site.kept_states, self._folder)

    def _keep(self, name: str, data: bytes) -> None:
        assert self._site
        # Notes mean nothing without the map whose frame they are in, so a new site first takes the journal so far.
        journal = self._folder / JOURNAL_FILE
        if name == NOTES_FILE and not self._site.states.all() and journal.exists():
            self._commit({JOURNAL_FILE: journal.read_bytes()})
        self._site.keep(name, data, self._folder)

    def _until_written(self, what: str, action: Callable[[], object]) -> None:
        self._unwritten.pop(what, None)
        if not self._writer.attempt(what, action):
            self._unwritten[what] = action
            self._failure = self._failure or f"{self._writer.last_failure}. It is tried again every few seconds"
