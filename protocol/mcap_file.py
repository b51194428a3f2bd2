"""Writes one MCAP file, from the library's records.

The library's own writer takes three times the CPU: it has one compression level, and builds each message byte by byte.
"""

import struct
import zlib
from collections import Counter
from pathlib import Path

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

CHUNK_BYTES = 256 * 1024
COMPRESSION_LEVEL = 3  # zstd's own default; the recorder's CPU counts for more than the last few per cent of size
_MAGIC = b"\x89MCAP0\r\n"
_MESSAGE = struct.Struct("<BQHIQQ")  # opcode, length, channel, sequence, log time, publish time
_MESSAGE_FIELDS_BYTES = _MESSAGE.size - struct.calcsize("<BQ")


class McapFile:
    """Each chunk is handed to the operating system as soon as it is full. Raises `OSError` when the disk refuses."""

    def __init__(self, path: Path, profile: str, library: str) -> None:
        self.size = 0
        self._file = path.open("xb")
        self._compressor = zstandard.ZstdCompressor(level=COMPRESSION_LEVEL)
        self._channels: list[records.Channel] = []
        self._indexes: list[records.ChunkIndex] = []
        self._counts: Counter[int] = Counter()
        self._chunk = bytearray()
        self._times: list[int] = []
        self._write(_MAGIC + _packed(records.Header(profile=profile, library=library)))

    def add_channel(self, topic: str, encoding: str, metadata: dict[str, str]) -> int:
        self._channels.append(records.Channel(len(self._channels) + 1, topic, encoding, metadata, schema_id=0))
        self._chunk += _packed(self._channels[-1])
        return self._channels[-1].id

    def add_message(self, channel: int, sequence: int, time_ns: int, data: memoryview) -> None:
        length = _MESSAGE_FIELDS_BYTES + len(data)
        self._chunk += _MESSAGE.pack(Opcode.MESSAGE, length, channel, sequence, time_ns, time_ns)
        self._chunk += data
        self._times.append(time_ns)
        self._counts[channel] += 1
        if len(self._chunk) > CHUNK_BYTES:
            self.end_chunk()

    def close(self) -> None:
        with self._file:
            self.end_chunk()
            self._write(_packed(records.DataEnd(data_section_crc=0)))
            footer = records.Footer(summary_start=self.size, summary_offset_start=0, summary_crc=0)
            self._write(_packed(*self._channels, self._statistics(), *self._indexes, footer) + _MAGIC)

    def end_chunk(self, compress: bool = True) -> None:
        plain, times, self._chunk, self._times = self._chunk, self._times, bytearray(), []
        if not times:
            return
        data, compression = (self._compressor.compress(plain), "zstd") if compress else (bytes(plain), "")
        start_ns, end_ns = min(times), max(times)
        chunk = records.Chunk(
            compression=compression,
            data=data,
            message_start_time=start_ns,
            message_end_time=end_ns,
            uncompressed_crc=zlib.crc32(plain),
            uncompressed_size=len(plain),
        )
        offset = self.size
        self._write(_packed(chunk))
        index = records.ChunkIndex(
            chunk_start_offset=offset,
            chunk_length=self.size - offset,
            compression=compression,
            compressed_size=len(data),
            uncompressed_size=len(plain),
            message_start_time=start_ns,
            message_end_time=end_ns,
            message_index_offsets={},
            message_index_length=0,
        )
        self._indexes.append(index)

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            attachment_count=0,
            metadata_count=0,
            schema_count=0,
            channel_count=len(self._channels),
            chunk_count=len(self._indexes),
            channel_message_counts=self._counts,
            message_count=self._counts.total(),
            message_start_time=min((index.message_start_time for index in self._indexes), default=0),
            message_end_time=max((index.message_end_time for index in self._indexes), default=0),
        )

    def _write(self, data: bytes) -> None:
        self.size += self._file.write(data)
        self._file.flush()


def _packed(*items: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())
