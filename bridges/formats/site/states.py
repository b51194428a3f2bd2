"""The numbered states of a site's map. Each is a folder that appears whole, by one rename, and never changes."""

import shutil
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec

from protocol.files import sync_folder, write_atomically

MANIFEST_FILE = "state.json"
STATE_VERSION = 1
_UNFINISHED = ".unfinished"


class Manifest(msgspec.Struct, frozen=True):
    version: int
    origin: str  # the run that made it, or what else it came from
    saved_at: str  # by the wall clock, for people only
    checksums: dict[str, int]


class SiteState(NamedTuple):
    number: int
    folder: Path

    def manifest(self) -> Manifest | None:
        try:
            return msgspec.json.decode((self.folder / MANIFEST_FILE).read_bytes(), type=Manifest)
        except (OSError, ValueError):
            return None

    def files(self) -> dict[str, bytes]:
        return {path.name: path.read_bytes() for path in sorted(self.folder.iterdir()) if path.name != MANIFEST_FILE}

    def is_intact(self) -> bool:
        try:
            manifest = self.manifest()
            return manifest is not None and manifest.checksums.items() <= _checksums(self.files()).items()
        except OSError:
            return False


class StateHistory:
    """Raises `OSError` when the disk refuses. The caller keeps other writers out."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def all(self) -> list[SiteState]:
        """Oldest first."""
        return sorted(SiteState(int(path.name), path) for path in self._folder.glob("[0-9]" * 6))

    def current(self) -> SiteState | None:
        """The newest that is intact or, if none is, the newest."""
        states = self.all()[::-1]
        return next(filter(SiteState.is_intact, states), states[0] if states else None)

    def add(self, files: Mapping[str, bytes], origin: str, keep: int) -> SiteState:
        """It replaces an earlier state of the same origin, so that one long run cannot push the others out."""
        earlier, unfinished = self.all(), self._folder / _UNFINISHED
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        manifest = Manifest(STATE_VERSION, origin, time.strftime("%Y-%m-%d %H:%M"), _checksums(files))
        try:
            for name, data in {**files, MANIFEST_FILE: msgspec.json.encode(manifest)}.items():
                write_atomically(unfinished / name, data)
        except OSError:
            shutil.rmtree(unfinished, ignore_errors=True)
            raise
        number = earlier[-1].number + 1 if earlier else 1
        state = SiteState(number, unfinished.rename(self._folder / f"{number:06}"))
        sync_folder(self._folder)
        others = [each for each in earlier if getattr(each.manifest(), "origin", None) != origin]
        for old in sorted(set(earlier) - set(others[1 - keep :])):
            shutil.rmtree(old.folder.rename(unfinished))
        return state


def _checksums(files: Mapping[str, bytes]) -> dict[str, int]:
    return {name: zlib.crc32(data) for name, data in files.items()}
