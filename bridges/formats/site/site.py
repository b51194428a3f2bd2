"""A site's folder. Every change is one atomic rename, so a power cut leaves it as it was or as it should be."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec

from bridges.formats.maps import MAP_FILE, NOTES_FILE, load_notes, notes_json
from bridges.formats.site.states import MANIFEST_FILE, SiteState, StateHistory
from protocol.config.text import read_text
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.marks import is_guess, marks_in
from protocol.messages import EditNotes, MapNotes
from protocol.messages.orders import name_key
from protocol.note_edits import edited

SITE_FILE = "site.json"
SITE_VERSION = 1
MAX_SITE_FILE_BYTES = 2**22
JOURNAL_FILE = "mapper.journal"
IMAGE_FILE = "map.pgm"
SHOWN_FILES = (IMAGE_FILE, MAP_FILE, "map.png")  # copied from the current state to the top, for people and other tools
_LOCK_FILE = "lock"


class SiteRecord(msgspec.Struct, frozen=True):
    version: int = SITE_VERSION
    world: str | None = None  # the simulated world of its last run; none for a real robot
    runs: tuple[str, ...] = ()  # the run folders that it made and may delete, oldest first


class Site:
    """Reading raises `InputError`, and writing `OSError`."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self.states = StateHistory(self.folder / "states")

    def record(self) -> SiteRecord:
        """That of an empty site, if the folder is missing or empty."""
        path = self.folder / SITE_FILE
        if self.folder.is_file():
            raise InputError(f"--site {self.folder}: a site is a folder; to begin one from a map, give that with --map")
        if not path.exists():
            strangers = [each for each in self.folder.glob("[!.]*") if each.name not in (_LOCK_FILE, "lost+found")]
            if strangers and not self.states.all():
                raise InputError(
                    f"--site {self.folder}: the folder is not a site, and holds {strangers[0].name}. Name a new folder;"
                    " to begin a site from a run, add --map RUN_DIR"
                )
            return SiteRecord()
        try:
            document = msgspec.json.decode(read_text(path, MAX_SITE_FILE_BYTES), type=dict)
            if (version := document.get("version")) != SITE_VERSION:
                raise InputError(f"{path}: version is {version!r:.20}, and this release reads version {SITE_VERSION}")
            return msgspec.convert(document, SiteRecord)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{path}: {error}. Deleting this file loses no map and no notes") from None

    def save_record(self, record: SiteRecord) -> None:
        write_atomically(self.folder / SITE_FILE, msgspec.json.format(msgspec.json.encode(record)) + b"\n")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Makes the site if it is missing, and keeps other robots and commands from writing it."""
        record = self.record()
        with contextlib.ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((self.folder / _LOCK_FILE).open("ab"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not (self.folder / SITE_FILE).exists():
                    self.save_record(record)
                with self._writing(None):
                    for partial in self.folder.glob("**/.*.partial"):
                        partial.unlink()
            except BlockingIOError:
                raise InputError(
                    f"--site {self.folder}: another robot is using this site; end that run first"
                ) from None
            except OSError as error:
                raise InputError(f"--site {self.folder}: cannot write there: {error.strerror}") from None
            yield

    def hand_to(self, run: Path) -> None:
        """From now on only this run's processes may write, and no process left over from an earlier one."""
        with self._writing(None):
            (self.folder / _LOCK_FILE).write_bytes(os.fsencode(run))

    def notes(self) -> MapNotes:
        return load_notes(self.folder)

    def commit(self, files: Mapping[str, bytes], origin: str, keep: int, run: Path | None = None) -> SiteState:
        """Makes these files the current map. The state also takes a copy of the notes."""
        with self._writing(run):
            notes = self.folder / NOTES_FILE
            state = self.states.add(
                {**files, **({NOTES_FILE: notes.read_bytes()} if notes.exists() else {})}, origin, keep
            )
            with contextlib.suppress(OSError):
                for name in filter(files.__contains__, SHOWN_FILES):
                    write_atomically(self.folder / name, files[name])
            return state

    def keep(self, name: str, data: bytes, run: Path | None = None) -> None:
        """Stores a small file that the next run begins with."""
        path = self.folder / name if name == NOTES_FILE else self.folder / "kept" / name
        self._require_owner(run)
        if not path.exists() or path.read_bytes() != data:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, data)

    def kept_files(self) -> dict[str, bytes]:
        paths = [self.folder / NOTES_FILE, *sorted(self.folder.glob("kept/[!.]*"))]
        return {path.name: path.read_bytes() for path in paths if path.is_file()}

    def edited_image(self) -> bytes | None:
        """The image at the top of the site, if it is that of no state, so that a person must have changed it."""
        with contextlib.suppress(OSError):
            image = (self.folder / IMAGE_FILE).read_bytes()
            copies = (state.folder / IMAGE_FILE for state in self.states.all())
            manifest = self.states.all()[-1].folder / MANIFEST_FILE
            is_newer = (self.folder / IMAGE_FILE).stat().st_mtime >= manifest.stat().st_mtime
            if is_newer and not any(copy.exists() and copy.read_bytes() == image for copy in copies):
                return image
        return None

    def go_back(self, state: SiteState, keep: int) -> SiteState:
        """Makes a copy of an earlier state the current one. Zones, places, drops and a dock of since then stay."""
        then, now = load_notes(state.folder), self.notes()
        drops = tuple(mark for mark in marks_in(now) if not is_guess(mark))
        then, _ = edited(then, EditNotes(MapNotes(marks=drops)))
        notes = msgspec.structs.replace(
            then,
            zones=_union(then.zones, now.zones),
            places=_union(then.places, now.places),
            dock=now.dock or then.dock,
        )
        self.keep(NOTES_FILE, notes_json(notes))
        return self.commit(state.files(), f"a return to state {state.number}", keep)

    @contextlib.contextmanager
    def _writing(self, run: Path | None) -> Iterator[None]:
        """One writer of states at a time."""
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            self._require_owner(run)
            yield
        finally:
            os.close(descriptor)

    def _require_owner(self, run: Path | None) -> None:
        if run is not None and (self.folder / _LOCK_FILE).read_bytes() != os.fsencode(run):
            raise OSError(errno.EBUSY, "another run has taken the site over")


def _union(then: tuple, now: tuple) -> tuple:
    names = {name_key(each.name) for each in now}
    return (*now, *(each for each in then if name_key(each.name) not in names))
