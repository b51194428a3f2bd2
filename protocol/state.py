"""What a node leaves in the run folder for its next life: a journal and a checkpoint.

Both are a header and then checksummed records, so a write that was cut short is seen and left out.
"""

import contextlib
import os
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

from protocol.errors import InputError
from protocol.files import write_atomically

STATE_VERSION = 1
_MAGIC = b"tandem-state"
_HEADER = _MAGIC + bytes([STATE_VERSION])
_RECORD = struct.Struct("<II")
_GENERATION = struct.Struct("<Q")
_SLOTS = ("0", "1", "durable")


def journal_path(folder: Path, process: str) -> Path:
    return folder / f"{process}.journal"


def read_journal(folder: Path, process: str) -> list[bytes]:
    """Every whole entry; none if there is no journal."""
    return _read_records(journal_path(folder, process))


def journal_bytes(entries: Iterable[bytes]) -> bytes:
    """A whole journal file."""
    return b"".join([_HEADER, *map(_record, entries)])


def read_checkpoint(folder: Path, process: str) -> bytes | None:
    return _newest_checkpoint(folder, process)[1]


class StateStore:
    """Loads a process's state, and adds to it. Writes survive the process at once, and a power cut after `sync`."""

    def __init__(self, folder: Path, process: str) -> None:
        self._folder, self._process = folder, process
        self._generation, self.checkpoint = _newest_checkpoint(folder, process)
        entries = read_journal(folder, process)
        self._journal_end = len(_HEADER) + sum(_RECORD.size + len(entry) for entry in entries) if entries else 0
        self._journal: int | None = None
        self._slots: dict[str, int] = {}
        self._next_slot = 0 if _read_slot(folder, process, "0")[0] <= _read_slot(folder, process, "1")[0] else 1
        self._unwritten = bytearray()
        self._unsynced = False
        self._saved = b""

    def append(self, entry: bytes) -> None:
        """If this raises, as on a full disk, the entry is written with the next one."""
        self._unwritten += (b"" if self._journal_end or self._unwritten else _HEADER) + _record(entry)
        if self._journal is None:
            self._journal = os.open(journal_path(self._folder, self._process), os.O_WRONLY | os.O_CREAT, 0o666)
            os.ftruncate(self._journal, self._journal_end)
        while self._unwritten:
            written = os.pwrite(self._journal, self._unwritten, self._journal_end)
            self._journal_end += written
            del self._unwritten[:written]
        self._unsynced = True

    def compact(self, entries: Iterable[bytes]) -> None:
        """Replaces the journal. If this raises, the old one stands."""
        data = journal_bytes(entries)
        write_atomically(journal_path(self._folder, self._process), data)
        if self._journal is not None:
            os.close(self._journal)
        self._journal, self._journal_end, self._unwritten = None, len(data), bytearray()

    def save(self, checkpoint: bytes, durable: bool = False) -> None:
        """Two files are overwritten in turn, in the page cache: renaming would reach the SD card every time."""
        self._generation += 1
        data = self._saved = _HEADER + _record(_GENERATION.pack(self._generation) + checkpoint)
        slot = _SLOTS[self._next_slot]
        if slot not in self._slots:
            path = _slot_path(self._folder, self._process, slot)
            path.parent.mkdir(exist_ok=True)
            self._slots[slot] = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        if os.pwrite(self._slots[slot], data, 0) == len(data):
            self._next_slot ^= 1
        if durable:
            self.harden()

    def harden(self) -> None:
        """Makes the last checkpoint survive a power cut."""
        write_atomically(_slot_path(self._folder, self._process, "durable"), self._saved)

    def sync(self) -> None:
        if self._unsynced and self._journal is not None:
            self._unsynced = False
            os.fsync(self._journal)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.sync()
        for descriptor in (self._journal, *self._slots.values()):
            if descriptor is not None:
                os.close(descriptor)
        self._journal, self._slots = None, {}


def _record(data: bytes) -> bytes:
    # The checksum starts from 1, or the zeros that a power cut can leave would read as empty records.
    return _RECORD.pack(len(data), zlib.crc32(data, 1)) + data


def _read_records(path: Path) -> list[bytes]:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) < len(_HEADER) or not data.startswith(_MAGIC):
        return []
    if (version := data[len(_MAGIC)]) != STATE_VERSION:
        raise InputError(f"{path}: version is {version}, and this release reads version {STATE_VERSION}")
    records, start = [], len(_HEADER)
    while start + _RECORD.size <= len(data):
        length, checksum = _RECORD.unpack_from(data, start)
        start += _RECORD.size + length
        if start > len(data) or zlib.crc32(record := data[start - length : start], 1) != checksum:
            break
        records.append(record)
    return records


def _slot_path(folder: Path, process: str, slot: str) -> Path:
    return folder / "state" / f"{process}.{slot}"


def _read_slot(folder: Path, process: str, slot: str) -> tuple[int, bytes | None]:
    records = _read_records(_slot_path(folder, process, slot))
    return (_GENERATION.unpack_from(records[0])[0], records[0][_GENERATION.size :]) if records else (0, None)


def _newest_checkpoint(folder: Path, process: str) -> tuple[int, bytes | None]:
    return max((_read_slot(folder, process, slot) for slot in _SLOTS), key=lambda found: found[0])
