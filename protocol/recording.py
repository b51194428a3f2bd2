"""A run's recording: numbered MCAP files with one channel for each topic.

A message's data is its frame without the topic's name, so any msgpack library decodes it. Scans' arrays are most of a
recording, so a packed one keeps those apart, in a message that goes before each batch, and only `Recording` reads them.
"""

import contextlib
import os
import re
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import zstandard
from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader, breakup_chunk

from protocol import codec, scan_packing
from protocol.bus import Received
from protocol.codec import Envelope
from protocol.errors import InputError
from protocol.mcap_file import CHUNK_BYTES, McapFile
from protocol.messages import LidarScan, Message, SyncedScan
from protocol.scan_packing import Unpacker, scan_in
from protocol.topics import BY_TYPE

PROFILE = "tandemnav"
UNPACKED_VERSION, RECORDING_VERSION = 1, 2  # only packing needs the second, which the first release refuses
READABLE_VERSIONS = ("1", "2")
STRIPPED, PACKED = "tandemnav.stripped", "tandemnav.arrays"  # the encodings of scans' frames, and of their arrays
PACKING_RATIO = 4  # about; with it a batch of frames fills one chunk, which takes a few seconds
SEGMENT_BYTES = 32 * 2**20
FIRST_SEGMENT = "recording-0001.mcap"
_ARRAYS_SUFFIX = ".arrays"
_LEAST_SCAN_BYTES = CHUNK_BYTES // scan_packing.MAX_SCANS
_MAX_CHUNK_BYTES = codec.MAX_MESSAGE_BYTES + 2 * CHUNK_BYTES
_SEGMENT_NAME = re.compile(r"recording-(\d+)\.mcap")
_DAMAGE = (McapError, struct.error, zstandard.ZstdError, ValueError, OverflowError, MemoryError)


def segments(folder: Path) -> list[Path]:
    """The recording's files in a run folder, oldest first."""
    found = [path for path in folder.glob("recording-*.mcap") if _SEGMENT_NAME.fullmatch(path.name)]
    return sorted(found, key=_number)


def _number(segment: Path) -> int:
    return int(segment.stem.removeprefix("recording-"))


class RecordingWriter:
    """Begins a new file after any that are there, and deletes the oldest to stay near `limit_bytes`."""

    def __init__(self, folder: Path, limit_bytes: int, pack_scans: bool = False) -> None:
        self.deleted_segments = 0
        self._packed_kinds: tuple[type[Message], ...] = (LidarScan, SyncedScan) if pack_scans else ()
        self._folder, self._limit_bytes = folder, limit_bytes
        self._segment_bytes = min(SEGMENT_BYTES, limit_bytes // 4)
        self._file: McapFile | None = None
        self._channels: dict[tuple[type, str], int] = {}
        self._batch: list[Received] = []
        self._batch_bytes = 0

    def add(self, frame: bytes, envelope: Envelope[Any]) -> None:
        """Raises `OSError` when the disk refuses."""
        self._batch.append((frame, envelope))
        is_packed = type(envelope.body) in self._packed_kinds
        self._batch_bytes += max(len(frame) // PACKING_RATIO, _LEAST_SCAN_BYTES) if is_packed else len(frame)
        if self._batch_bytes >= CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Hands all that has been added to the operating system."""
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        if not batch:
            return
        file = self._file or self._begin_segment()
        stripped = {kind: self._write_arrays(file, kind, batch) for kind in self._packed_kinds}
        file.end_chunk(compress=False)  # the arrays are packed already, and would only dilute the rest
        for frame, envelope in batch:
            kind = type(envelope.body)
            frames = stripped.get(kind)
            channel = self._channel(file, kind, STRIPPED if frames else "msgpack")
            data = memoryview(next(frames) if frames else frame)[len(codec.prefix(kind)) :]
            file.add_message(channel, envelope.sequence & 0xFFFFFFFF, _log_time(envelope), data)
        file.end_chunk()
        if file.size >= self._segment_bytes:
            self._end_segment()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._end_segment()

    def _write_arrays(self, file: McapFile, kind: type[Message], batch: list[Received]) -> Iterator[bytes] | None:
        """Returns the stripped frames, or none if the frames of this kind go in whole."""
        found = [
            (frame, each, scan) for frame, each in batch if type(each.body) is kind and (scan := scan_in(each.body))
        ]
        try:
            frames, envelopes, scans = zip(*found, strict=True)
            packed, stripped = scan_packing.pack(frames, scans)
        except ValueError:  # there are none, or another program has encoded them in its own way
            return None
        file.add_message(self._channel(file, kind, PACKED), 0, _log_time(envelopes[0]), memoryview(packed))
        return iter(stripped)

    def _end_segment(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _begin_segment(self) -> McapFile:
        earlier = segments(self._folder)
        number = _number(earlier[-1]) + 1 if earlier else 1
        while earlier and sum(path.stat().st_size for path in earlier) + self._segment_bytes > self._limit_bytes:
            earlier.pop(0).unlink()
            self.deleted_segments += 1
        path = self._folder / f"recording-{number:04}.mcap"
        version = RECORDING_VERSION if self._packed_kinds else UNPACKED_VERSION
        self._file, self._channels = McapFile(path, PROFILE, f"{PROFILE} recording {version}"), {}
        return self._file

    def _channel(self, file: McapFile, kind: type[Message], encoding: str) -> int:
        if (kind, encoding) not in self._channels:
            topic = BY_TYPE[kind].name + _ARRAYS_SUFFIX * (encoding == PACKED)
            self._channels[kind, encoding] = file.add_channel(topic, encoding, {"type": kind.__name__})
        return self._channels[kind, encoding]


def _log_time(envelope: Envelope[Any]) -> int:
    return min(max(envelope.time_ns, 0), 2**63)


class Recording:
    """Reads a run folder or one file of it. A file that was cut or damaged is read up to its last whole chunk."""

    def __init__(self, path: Path) -> None:
        self.files = segments(path) if path.is_dir() else [path]
        if not self.files:
            raise InputError(f"{path} has no recording-*.mcap")
        self.cut_files: list[Path] = []
        self.malformed = 0
        self._size = max(1, sum(os.path.getsize(file) for file in self.files if file.exists()))
        self._read = 0

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        return min(1.0, self._read / self._size)

    def read(self, kinds: Collection[type[Message]] | None = None) -> Iterator[Received]:
        """Each frame with its envelope, in the order recorded; all of them, or those of some topics."""
        prefixes = None if kinds is None else {codec.prefix(kind) for kind in kinds}
        self._read, self.cut_files, self.malformed = 0, [], 0
        for path in self.files:
            for frame in self._frames(path, prefixes):
                try:
                    yield frame, codec.decode(frame)
                except codec.DecodeError:
                    self.malformed += 1

    def _frames(self, path: Path, prefixes: set[bytes] | None) -> Iterator[bytes]:
        channels: dict[int, tuple[bytes, str]] = {}
        unpackers: dict[bytes, Unpacker] = {}
        for record in self._records(path):
            if isinstance(record, records.Channel):
                topic = record.topic.removesuffix(_ARRAYS_SUFFIX)
                channels[record.id] = topic.encode() + b"\0", record.message_encoding
            elif isinstance(record, records.Message):
                prefix, encoding = channels.get(record.channel_id, (b"", ""))
                if prefixes is not None and prefix not in prefixes:
                    continue
                try:
                    if encoding == PACKED:
                        unpackers.pop(prefix, None)
                        unpackers[prefix] = Unpacker(record.data)
                    elif encoding == STRIPPED:
                        yield unpackers[prefix].restore(prefix + record.data)
                    else:
                        yield prefix + record.data
                except (KeyError, ValueError):
                    self.malformed += 1

    def _records(self, path: Path) -> Iterator[records.McapRecord]:
        before = self._read
        try:
            with path.open("rb") as file:
                for record in StreamReader(file, emit_chunks=True, record_size_limit=_MAX_CHUNK_BYTES).records:
                    if isinstance(record, records.Header):
                        _check_header(path, record)
                    elif isinstance(record, records.Chunk):
                        self._read = before + file.tell()
                        yield from _open_chunk(record)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except _DAMAGE:
            self.cut_files.append(path)


def is_recording(path: Path) -> bool:
    """Whether this is a run folder with a recording, or a file of one, rather than some other MCAP."""
    if path.is_dir():
        return bool(segments(path))
    with contextlib.suppress(OSError, *_DAMAGE), path.open("rb") as file:
        header = next(StreamReader(file, record_size_limit=2**16).records)
        return isinstance(header, records.Header) and header.profile == PROFILE
    return False


def _check_header(path: Path, header: records.Header) -> None:
    if header.profile != PROFILE:
        raise InputError(f"{path} is an MCAP file, but not a recording of Tandem's")
    if (version := header.library.rpartition(" ")[2]) not in READABLE_VERSIONS:
        raise InputError(f"{path}: version is {version}, and this release reads up to version {RECORDING_VERSION}")


def _open_chunk(chunk: records.Chunk) -> list[records.McapRecord]:
    declared = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
    if max(declared, chunk.uncompressed_size) > _MAX_CHUNK_BYTES:
        raise ValueError("the chunk is larger than any that Tandem writes")
    return breakup_chunk(chunk, validate_crc=True)
