"""Writes protobuf messages to an indexed MCAP file."""

from collections import Counter
from typing import IO, Any

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from mcap.writer import Writer


class ProtobufWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self.counts: Counter[str] = Counter()
        self._writer = Writer(file)
        self._writer.start(library="tandemnav export")
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}

    def add(self, topic: str, time_ns: int, message: Any) -> None:
        if topic not in self._channels:
            kind = message.DESCRIPTOR
            if kind.full_name not in self._schemas:
                self._schemas[kind.full_name] = self._writer.register_schema(kind.full_name, "protobuf", _schema(kind))
            self._channels[topic] = self._writer.register_channel(topic, "protobuf", self._schemas[kind.full_name])
        self.counts[topic] += 1
        time_ns = max(time_ns, 0)
        self._writer.add_message(self._channels[topic], time_ns, message.SerializeToString(), time_ns)

    def finish(self) -> None:
        self._writer.finish()


def _schema(kind: Any) -> bytes:
    """The type's file, after every file that it depends on."""
    files = FileDescriptorSet()

    def include(file: Any) -> None:
        for dependency in file.dependencies:
            include(dependency)
        if all(known.name != file.name for known in files.file):
            file.CopyToProto(files.file.add())

    include(kind.file)
    return bytes(files.SerializeToString())
