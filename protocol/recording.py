"""A run's recording: numbered MCAP files with one channel for each topic.

A message's data is its frame without the topic's name, so any msgpack library decodes it.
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

from protocol import codec
from protocol.bus import Received
from protocol.codec import Envelope
from protocol.errors import InputError
from protocol.mcap_file import CHUNK_BYTES, McapFile
from protocol.messages import Message
from protocol.topics import BY_TYPE

PROFILE = "tandemnav"
RECORDING_VERSION = 1
SEGMENT_BYTES = 32 * 2**20
FIRST_SEGMENT = "recording-0001.mcap"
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

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self.deleted_segments = 0
        self._folder, self._limit_bytes = folder, limit_bytes
        self._segment_bytes = min(SEGMENT_BYTES, limit_bytes // 4)
        self._file: McapFile | None = None
        self._channels: dict[type, tuple[int, int]] = {}

    def add(self, frame: bytes, envelope: Envelope[Any]) -> None:
        """Raises `OSError` when the disk refuses."""
        file = self._file or self._begin_segment()
        kind = type(envelope.body)
        channel, skip = self._channels.get(kind) or self._register(file, kind)
        time_ns = min(max(envelope.time_ns, 0), 2**63)
        file.add_message(channel, envelope.sequence & 0xFFFFFFFF, time_ns, memoryview(frame)[skip:])
        if file.size >= self._segment_bytes:
            self.close()

    def close(self) -> None:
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
        self._file, self._channels = McapFile(path, PROFILE, f"{PROFILE} recording {RECORDING_VERSION}"), {}
        return self._file

    def _register(self, file: McapFile, kind: type[Message]) -> tuple[int, int]:
        channel = file.add_channel(BY_TYPE[kind].name, "msgpack", {"type": kind.__name__})
        self._channels[kind] = channel, len(codec.prefix(kind))
        return self._channels[kind]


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
            channels: dict[int, bytes] = {}
            for record in self._records(path):
                if isinstance(record, records.Channel):
                    channels[record.id] = record.topic.encode() + b"\0"
                elif isinstance(record, records.Message):
                    prefix = channels.get(record.channel_id, b"")
                    if prefixes is None or prefix in prefixes:
                        try:
                            yield (frame := prefix + record.data), codec.decode(frame)
                        except codec.DecodeError:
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
    if (version := header.library.rpartition(" ")[2]) != str(RECORDING_VERSION):
        raise InputError(f"{path}: version is {version}, and this release reads version {RECORDING_VERSION}")


def _open_chunk(chunk: records.Chunk) -> list[records.McapRecord]:
    declared = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
    if max(declared, chunk.uncompressed_size) > _MAX_CHUNK_BYTES:
        raise ValueError("the chunk is larger than any that Tandem writes")
    return breakup_chunk(chunk, validate_crc=True)
