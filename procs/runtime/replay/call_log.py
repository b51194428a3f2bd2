"""A tape: every call that one life of one node received, in order, and a digest of each message that it put out.

It is a header and then zstd frames. The node's own runner makes the records, so none is lost on the bus.
"""

import contextlib
import hashlib
import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import zstandard

from procs.runtime.disk import half_limit_bytes, require_room
from protocol.config.run import RunSpec
from protocol.errors import InputError

TAPE_VERSION = 2
READABLE_VERSIONS = (1, 2)  # version 1 is one zstd frame
_MAGIC = b"tandem-tape"
TAPE_HEADER = _MAGIC + bytes([TAPE_VERSION])
_HEAD = struct.Struct("<BqI")
_BATCH_BYTES = 2**17
_DIGEST_BYTES = 8
# A window of 256 kB reaches back to the last grid update. The usual one takes megabytes in each process.
_COMPRESSION = zstandard.ZstdCompressionParameters.from_level(3, window_log=18, hash_log=15, chain_log=14)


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
    SCAN = 8  # like MESSAGE, but the data only names the frame, which the recording keeps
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


def tape_path(folder: Path, process: str, life: int, kind: str = "tape") -> Path:
    return folder / "tapes" / f"{process}.{life:06}.{kind}"


def next_life(folder: Path, process: str, kind: str = "tape") -> int:
    earlier = tapes_of(folder, process, kind)
    return int(earlier[-1].name.split(".")[1]) + 1 if earlier else 1


def record_bytes(mark: RecordKind, number: int, data: bytes = b"") -> bytes:
    return _HEAD.pack(mark, number, len(data)) + data


def check_room_for_tapes(spec: RunSpec) -> None:
    """Raises `OSError` if there is none."""
    require_room(spec.path)
    if sum(path.stat().st_size for path in tapes_of(spec.path, kind="*")) >= half_limit_bytes(spec):
        raise OSError(0, "the tapes have reached their half of supervisor.record_limit_mb")


def tape_ended(process: str, cause: str | None) -> str:
    return f"the tape of {process} ends here, and exact replay with it: {cause}"


class TapeWriter:
    """Ends with one warning, and no exception, at the disk limit or when the disk refuses."""

    def __init__(self, spec: RunSpec, process: str, warn: Callable[[str], None], kind: str = "tape") -> None:
        self._spec, self._process, self._warn = spec, process, warn
        self._check_every = min(2**17, half_limit_bytes(spec) // 32)
        self._unchecked_bytes = 0
        self._compressor = zstandard.ZstdCompressor(compression_params=_COMPRESSION).compressobj()
        self._batch = bytearray()
        self._file = None
        self.path = tape_path(spec.path, process, next_life(spec.path, process, kind), kind)
        try:
            check_room_for_tapes(self._spec)
            (spec.path / "tapes").mkdir(exist_ok=True)
            self._file = self.path.open("xb")
            self._file.write(TAPE_HEADER)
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
                check_room_for_tapes(self._spec)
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

    def _end(self, error: OSError) -> None:
        self.add(RecordKind.LIMIT, 0)
        self.close()
        self._warn(tape_ended(self._process, error.strerror))


def read_tape(path: Path) -> Iterator[CallRecord]:
    """Up to the last whole record."""
    try:
        with path.open("rb") as file:
            header = file.read(len(_MAGIC) + 1)
            if len(header) <= len(_MAGIC):
                return
            if not header.startswith(_MAGIC) or header[-1] not in READABLE_VERSIONS:
                raise InputError(f"{path}: not a tape of a version that this release reads, up to {TAPE_VERSION}")
            decompressor, data = zstandard.ZstdDecompressor().decompressobj(read_across_frames=True), b""
            while block := file.read(4096):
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
