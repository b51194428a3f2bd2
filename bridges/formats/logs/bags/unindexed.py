"""A ROS 1 bag whose recording never finished has no index, which `rosbags` needs. This reads it from the front."""

import bz2
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame

MAX_RECORD_BYTES = 256 * 2**20
_FIRST_LINE = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_DECOMPRESSORS = {b"bz2": bz2.BZ2Decompressor, b"lz4": lz4.frame.LZ4FrameDecompressor}


def read_unindexed(path: Path) -> Iterator[tuple[str, str, int, bytes]]:
    """Each message's topic, type, time of receipt and data. Raises `EOFError` where the file is cut."""
    connections: dict[bytes, tuple[str, str]] = {}
    with path.open("rb") as file:
        if file.read(len(_FIRST_LINE)) != _FIRST_LINE:
            raise ValueError("only version 2.0 of the bag format can be read")
        for header, data in _unchunked(file):
            if header[b"op"] == _CONNECTION:
                connections[header[b"conn"]] = header[b"topic"].decode(), _fields(data)[b"type"].decode()
            elif header[b"op"] == _MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def _unchunked(file: IO[bytes]) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    for header, data in _records(file):
        if header[b"op"] != _CHUNK:
            yield header, data
            continue
        if header[b"compression"] != b"none":
            data = _DECOMPRESSORS[header[b"compression"]]().decompress(data, MAX_RECORD_BYTES)
        yield from _records(io.BytesIO(data))


def _records(file: IO[bytes]) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Of a chunk that is cut, the part that is there is given too."""
    for header in _blocks(file):
        fields = _fields(header)
        (length,) = struct.unpack("<I", file.read(4))
        data = file.read(min(length, MAX_RECORD_BYTES))
        if len(data) == length or fields[b"op"] == _CHUNK:
            yield fields, data
        if len(data) < length:
            raise EOFError


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    while prefix := file.read(4):
        (length,) = struct.unpack("<I", prefix)
        if not 0 < length <= MAX_RECORD_BYTES or len(block := file.read(length)) < length:
            raise EOFError
        yield block


def _fields(header: bytes) -> dict[bytes, bytes]:
    return {name: value for name, _, value in (field.partition(b"=") for field in _blocks(io.BytesIO(header)))}
