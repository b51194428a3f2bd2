"""What a node leaves in the run folder for its next life: a journal and a checkpoint.

Both are a header and then checksummed records, so a write that was cut short is seen and left out, and damage costs
only the records that it touches.
"""

import contextlib
import os
import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from protocol.errors import InputError
from protocol.files import write_atomically

STATE_VERSION = 1
_MAGIC = b"tandem-state"
_HEADER = _MAGIC + bytes([STATE_VERSION])
_RECORD = struct.Struct("<II")
_GENERATION = struct.Struct("<Q")
_LIKELY_LENGTH = re.compile(rb"(?=(?!\0\0\0)...\0)", re.DOTALL)  # from 1 byte to 16 MB
_SHORT_RECORD = 2**15
_SLOTS = ("0", "1", "durable")


def journal_path(folder: Path, process: str) -> Path:
    return folder / f"{process}.journal"


def read_journal(folder: Path, process: str) -> list[bytes]:
    """Every whole entry; none if there is no journal."""
    return _read_file(journal_path(folder, process)).records


def journal_damage(folder: Path, process: str) -> list[int]:
    """The byte offset of each damaged stretch that `read_journal` leaves out."""
    return _read_file(journal_path(folder, process)).damaged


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
        self._journal_end = _read_file(journal_path(folder, process)).end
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
        path = _slot_path(self._folder, self._process, "durable")
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, self._saved)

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


class _Contents(NamedTuple):
    records: list[bytes]
    damaged: list[int]  # the offset of each stretch that fails its checksum, other than a write that was cut short
    end: int  # where the next record belongs


def _read_file(path: Path) -> _Contents:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        data = b""
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    has_header = len(data) >= len(_HEADER) and data.startswith(_MAGIC)
    if has_header and (version := data[len(_MAGIC)]) != STATE_VERSION:
        raise InputError(f"{path}: version is {version}, and this release reads version {STATE_VERSION}")
    records, damaged, start = [], [] if has_header else [0], len(_HEADER)
    while start < len(data):
        if (record := _record_at(data, start)) is not None:
            records.append(record)
            start += _RECORD.size + len(record)
        elif (following := _next_record(data, start)) is not None:
            damaged.append(start)
            start = following
        else:
            break
    if _end_of(data, start) == len(data) and data[-1]:  # all there, and not the zeros that a power cut leaves
        damaged.append(start)
        start = len(data)
    return _Contents(records, damaged, start) if records or has_header else _Contents([], [], 0)


def _end_of(data: bytes, start: int) -> int:
    """Where the record at `start` says that it ends."""
    return start + _RECORD.size + int.from_bytes(data[start : start + 4], "little")


def _record_at(data: bytes, start: int) -> bytes | None:
    if (end := _end_of(data, start)) > len(data):
        return None
    record = data[start + _RECORD.size : end]
    return record if zlib.crc32(record, 1) == _RECORD.unpack_from(data, start)[1] else None


def _next_record(data: bytes, damaged: int) -> int | None:
    """The start of the first whole record after a damaged one, whose length may be wrong too."""
    if _record_at(data, claimed := _end_of(data, damaged)) is not None:
        return claimed
    for match in _LIKELY_LENGTH.finditer(data, damaged + 1):
        start = match.start()
        end = _end_of(data, start)
        # Chance lengths are mostly long, and checking them all would take minutes.
        plausible = end - start < _SHORT_RECORD or end == len(data) or _end_of(data, end) <= len(data)
        if plausible and _record_at(data, start) is not None:
            return start
    return None


def _slot_path(folder: Path, process: str, slot: str) -> Path:
    return folder / "state" / f"{process}.{slot}"


def _read_slot(folder: Path, process: str, slot: str) -> tuple[int, bytes | None]:
    records = _read_file(_slot_path(folder, process, slot)).records
    return (_GENERATION.unpack_from(records[0])[0], records[0][_GENERATION.size :]) if records else (0, None)


def _newest_checkpoint(folder: Path, process: str) -> tuple[int, bytes | None]:
    return max((_read_slot(folder, process, slot) for slot in _SLOTS), key=lambda found: found[0])
