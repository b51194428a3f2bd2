"""A tape whose records go to a spool, from where the recorder moves them to the disk.

The spool's bookmark holds the tape's size and number, so whoever is killed in mid-move, the next does it again.
"""

import contextlib
import os
from collections.abc import Callable

import zstandard

from procs.runtime.replay.call_log import (
    TAPE_HEADER,
    RecordKind,
    check_room_for_tapes,
    next_life,
    record_bytes,
    tape_ended,
    tape_path,
)
from procs.runtime.spool import Spool
from protocol.config.run import RunSpec
from protocol.mcap_file import COMPRESSION_LEVEL

_ENDED = -1  # in place of the tape's size
_LIMIT = record_bytes(RecordKind.LIMIT, 0)


class SpooledTapeWriter:
    """As a `TapeWriter`, but it touches the disk only when it is made and when it is closed."""

    def __init__(self, spec: RunSpec, process: str, warn: Callable[[str], None], spool: Spool) -> None:
        self._spec, self._process, self._warn, self._spool = spec, process, warn, spool
        self._batch, self._has_ended = bytearray(), False
        move_to_tape(spec, process, spool, warn)  # what a killed process left
        life = next_life(spec.path, process)
        self.path = tape_path(spec.path, process, life)
        with contextlib.suppress(OSError):  # the next move reports it
            self.path.parent.mkdir(exist_ok=True)
            self.path.write_bytes(TAPE_HEADER)
        spool.lock()
        spool.set_bookmark(spool.end(), len(TAPE_HEADER), life)
        spool.unlock()

    def add(self, mark: RecordKind, number: int, data: bytes = b"") -> None:
        self._batch += record_bytes(mark, number, data)

    def flush(self) -> None:
        if self._batch and not self._has_ended and not self._spool.append(self._batch, spare=len(_LIMIT)):
            self._has_ended = True
            self._spool.append(_LIMIT)
            self._warn(tape_ended(self._process, "the recorder does not keep up"))
        self._batch.clear()

    def close(self) -> None:
        self.flush()
        move_to_tape(self._spec, self._process, self._spool, self._warn)
        self._spool.close()


def move_to_tape(spec: RunSpec, process: str, spool: Spool, warn: Callable[[str], None]) -> None:
    """Adds what waits in the spool to the tape, as one zstd frame."""
    spool.lock()
    try:
        position, size, life = spool.bookmark()
        records = spool.read(position)
        if records and size != _ENDED:
            try:
                check_room_for_tapes(spec)
                size += _write_frame(spec, process, life, size, records)
            except OSError as error:
                with contextlib.suppress(OSError):
                    _write_frame(spec, process, life, size, _LIMIT)
                size = _ENDED
                warn(tape_ended(process, error.strerror))
        spool.set_bookmark(position + len(records), size, life)
    finally:
        spool.unlock()


def _write_frame(spec: RunSpec, process: str, life: int, position: int, records: bytes) -> int:
    with tape_path(spec.path, process, life).open("r+b") as file:
        os.ftruncate(file.fileno(), position)
        file.seek(position)
        return file.write(zstandard.compress(records, COMPRESSION_LEVEL))
