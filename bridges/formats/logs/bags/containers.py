"""The files that ROS messages are stored in. Each reader takes a filter on topic and type, and counts all it sees."""

import contextlib
import sqlite3
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import zstandard
from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader, breakup_chunk
from rosbags.rosbag1 import Reader, ReaderError

from bridges.formats.logs.bags.unindexed import MAX_RECORD_BYTES, read_unindexed
from bridges.formats.logs.kinds import MCAP, ROS1_BAG, SQLITE, ZSTD

Wanted = Callable[[str, str], bool]
TopicCounts = Counter[tuple[str, str]]
DAMAGE = (
    *(McapError, sqlite3.Error, ReaderError, zstandard.ZstdError, struct.error),
    *(ValueError, KeyError, EOFError, OSError, RuntimeError, OverflowError, MemoryError, AssertionError),
)


class RawMessage(NamedTuple):
    topic: str
    type: str
    received_ns: int
    data: bytes
    ros1: bool


def _type_name(written: str) -> str:
    return written.replace("/msg/", "/")


def _read_bag(path: Path, wanted: Wanted, census: TopicCounts) -> Iterator[RawMessage]:
    reader = Reader(path)
    try:
        reader.open()
    except ReaderError:
        for topic, kind, received_ns, data in read_unindexed(path):
            census[topic, kind] += 1
            if wanted(topic, kind):
                yield RawMessage(topic, kind, received_ns, data, ros1=True)
        return
    with contextlib.closing(reader):
        for connection in reader.connections:
            census[connection.topic, _type_name(connection.msgtype)] += connection.msgcount
        if chosen := [each for each in reader.connections if wanted(each.topic, _type_name(each.msgtype))]:
            for connection, received_ns, data in reader.messages(chosen):
                yield RawMessage(connection.topic, _type_name(connection.msgtype), received_ns, data, ros1=True)


def _read_sqlite(path: Path, wanted: Wanted, census: TopicCounts) -> Iterator[RawMessage]:
    # Immutable needs no lock in a read-only folder, but would miss what an unfinished recording left beside the file.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        # Lets a file that is shorter than its header says be read as far as it goes.
        database.execute("PRAGMA writable_schema = ON")
        topics = {row[0]: (row[1], _type_name(row[2])) for row in database.execute("SELECT id, name, type FROM topics")}
        chosen = ",".join(str(int(number)) for number, topic in topics.items() if wanted(*topic))
        query = f"SELECT topic_id, timestamp, CASE WHEN topic_id IN ({chosen}) THEN data END FROM messages ORDER BY id"
        for number, received_ns, data in database.execute(query):
            topic, kind = topics[number]
            census[topic, kind] += 1
            if data is not None:
                yield RawMessage(topic, kind, received_ns, data, ros1=False)


def _read_mcap(path: Path, wanted: Wanted, census: TopicCounts) -> Iterator[RawMessage]:
    """From the front, without the index, which a file that was cut lacks."""
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str, str]] = {}
    with path.open("rb") as file:
        for record in _mcap_records(file):
            if isinstance(record, records.Schema):
                schemas[record.id] = _type_name(record.name)
            elif isinstance(record, records.Channel):
                encoding = record.message_encoding
                channels[record.id] = record.topic, schemas.get(record.schema_id, encoding), encoding
            elif isinstance(record, records.Message):
                topic, kind, encoding = channels[record.channel_id]
                census[topic, kind] += 1
                if encoding in ("ros1", "cdr") and wanted(topic, kind):
                    yield RawMessage(topic, kind, record.log_time, record.data, ros1=encoding == "ros1")


def _mcap_records(file: IO[bytes]) -> Iterator[records.McapRecord]:
    for record in StreamReader(file, emit_chunks=True, record_size_limit=MAX_RECORD_BYTES).records:
        if not isinstance(record, records.Chunk):
            yield record
        elif record.uncompressed_size <= MAX_RECORD_BYTES:
            yield from breakup_chunk(record, validate_crc=True)
        else:
            raise ValueError(f"a chunk is larger than the limit of {MAX_RECORD_BYTES // 2**20} MB")


READERS = {ROS1_BAG: _read_bag, SQLITE: _read_sqlite, MCAP: _read_mcap}


def unpacked(stored: RawMessage) -> bytes:
    """rosbag2 can compress each message by itself."""
    if stored.ros1 or not stored.data.startswith(ZSTD):
        return stored.data
    return zstandard.ZstdDecompressor().stream_reader(stored.data).read(MAX_RECORD_BYTES)
