"""A tape: every call that one life of one node received, in order, and a digest of each message that it put out.

The node's own runner writes it, so that it is whole whatever happens to the recorder.
"""

import contextlib
import hashlib
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import zstandard

from config.run import RunSpec
from procs.runtime.disk import half_limit_bytes, require_room
from protocol.errors import InputError

TAPE_VERSION = 1
_MAGIC = b"tandem-tape"
_HEAD = struct.Struct("<BqI")
_BATCH_BYTES = 2**17
_DIGEST_BYTES = 8


class RecordKind(IntEnum):
    """What a record is. For a call, its number is the runner's clock."""

    RESTORE = 0  # the number is the journal's length; the data is a flag byte and the checkpoint
    START = 1
    MESSAGE = 2  # the data is the frame
    TICK = 3
    WORK = 4
    OVERRUN = 5
    STOP = 6
    OUTPUT = 7  # one message of the last call: the number is its sequence, the data its digest and its topic
    SCAN = 8  # like MESSAGE, but the data only names the frame, which its publisher keeps
    LIMIT = 9  # the tape ends here, although the life went on


class CallRecord(NamedTuple):
    mark: int
    number: int
    data: bytes


def fingerprint(frame: bytes) -> bytes:
    return hashlib.sha1(frame, usedforsecurity=False).digest()[:_DIGEST_BYTES] + frame[: frame.index(0)]


def topic_of(output: CallRecord) -> str:
    return output.data[_DIGEST_BYTES:].decode(errors="replace")


def tapes_of(folder: Path, process: str = "*", kind: str = "tape") -> list[Path]:
    """One for each life, in order."""
    return sorted((folder / "tapes").glob(f"{process}.{'[0-9]' * 6}.{kind}"))


class TapeWriter:
    """Ends with one warning, and no exception, at the disk limit or when the disk refuses."""

    def __init__(self, spec: RunSpec, process: str, warn: Callable[[str], None], kind: str = "tape") -> None:
        self._folder, self._process, self._warn = spec.path, process, warn
        self._limit_bytes = half_limit_bytes(spec)
        self._check_every = min(2**17, self._limit_bytes // 32)
        self._unchecked_bytes = 0
        self._compressor = zstandard.ZstdCompressor(level=1).compressobj()
        self._batch = bytearray()
        self._file = None
        earlier = tapes_of(spec.path, process, kind)
        life = int(earlier[-1].name.split(".")[1]) + 1 if earlier else 1
        self.path = spec.path / "tapes" / f"{process}.{life:06}.{kind}"
        try:
            self._check_room()
            (spec.path / "tapes").mkdir(exist_ok=True)
            self._file = self.path.open("xb")
            self._file.write(_MAGIC + bytes([TAPE_VERSION]))
        except OSError as error:
            self._end(error)

    def add(self, mark: RecordKind, number: int, data: bytes = b"") -> None:
        if mark != RecordKind.OUTPUT and len(self._batch) >= _BATCH_BYTES:
            self.flush()
        self._batch += _HEAD.pack(mark, number, len(data))
        self._batch += data

    def flush(self) -> None:
        """What has been added survives the death of the process. Call it between calls of the node."""
        try:
            self._write()
            if self._unchecked_bytes >= self._check_every:
                self._unchecked_bytes = 0
                self._check_room()
        except OSError as error:
            self._end(error)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._write()
        if self._file:
            file, self._file = self._file, None
            with contextlib.suppress(OSError), file:
                file.write(self._compressor.flush())

    def _write(self) -> None:
        batch, self._batch = self._batch, bytearray()
        if self._file and batch:
            data = self._compressor.compress(batch) + self._compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
            self._unchecked_bytes += self._file.write(data)
            self._file.flush()

    def _check_room(self) -> None:
        require_room(self._folder)
        if sum(path.stat().st_size for path in tapes_of(self._folder, kind="*")) >= self._limit_bytes:
            raise OSError(0, "the tapes have reached their half of supervisor.record_limit_mb")

    def _end(self, error: OSError) -> None:
        self.add(RecordKind.LIMIT, 0)
        self.close()
        self._warn(f"the tape of {self._process} ends here, and exact replay with it: {error.strerror}")


def read_tape(path: Path) -> Iterator[CallRecord]:
    """Up to the last whole record."""
    try:
        with path.open("rb") as file:
            header = file.read(len(_MAGIC) + 1)
            if len(header) <= len(_MAGIC):
                return
            if header != _MAGIC + bytes([TAPE_VERSION]):
                raise InputError(f"{path}: not a tape of version {TAPE_VERSION}, which this release reads")
            decompressor, data = zstandard.ZstdDecompressor().decompressobj(), b""
            while not decompressor.eof and (block := file.read(4096)):
                data, start = data + decompressor.decompress(block), 0
                while start + _HEAD.size <= len(data):
                    mark, number, length = _HEAD.unpack_from(data, start)
                    if (end := start + _HEAD.size + length) > len(data):
                        break
                    yield CallRecord(mark, number, data[end - length : end])
                    start = end
                data = data[start:]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except zstandard.ZstdError:
        return
