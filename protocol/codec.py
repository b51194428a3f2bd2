"""The wire format: the topic's name, a NUL, then msgpack `[version, sender, sequence, time_ns, body]`.

The NUL makes ZeroMQ's prefix filters exact. An array travels as `[dtype, shape, raw little-endian bytes]`.
"""

from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from protocol.messages import Message
from protocol.topics import BY_TYPE, TOPICS

SCHEMA_VERSION = 1
MAX_MESSAGE_BYTES = 80 * 2**20

Body = TypeVar("Body", bound=Message)
T = TypeVar("T")

_DTYPES = {code: np.dtype(code) for code in ("<f4", "<f8", "<i4", "<i8", "<u2", "|i1", "|u1")}
_DTYPE_CODES = {dtype: code for code, dtype in _DTYPES.items()}


class Envelope(msgspec.Struct, Generic[Body], array_like=True, frozen=True):
    version: int
    sender: str
    sequence: int
    time_ns: int
    body: Body


class DecodeError(ValueError):
    """The bytes are no message. `kind` is the name to count them under."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


def _pack_array(value: object) -> object:
    if isinstance(value, np.ndarray):
        return _DTYPE_CODES[value.dtype], value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot encode {type(value).__name__}")


def _unpack_array(_: type, packed: Any) -> np.ndarray:
    code, shape, data = packed
    if code not in _DTYPES or not isinstance(data, bytes):
        raise ValueError("not an array")
    # A writable copy, because numba treats read-only arrays as another type.
    array: np.ndarray = np.ndarray(shape, _DTYPES[code], bytearray(data))
    if array.nbytes != len(data):
        raise ValueError("an array's shape does not fit its bytes")
    return array


_encoder = msgspec.msgpack.Encoder(enc_hook=_pack_array)
_prefixes = {kind: topic.name.encode() + b"\0" for kind, topic in BY_TYPE.items()}
_decoders = {
    topic.name.encode(): msgspec.msgpack.Decoder(Envelope.__class_getitem__(topic.type), dec_hook=_unpack_array)  # type: ignore[attr-defined]
    for topic in TOPICS
}
_FAILURES = (msgspec.DecodeError, UnicodeError, RecursionError, OverflowError)


def prefix(kind: type[Message]) -> bytes:
    """What every frame of this type starts with."""
    return _prefixes[kind]


def encode(message: Message, sender: str, sequence: int, time_ns: int) -> bytes:
    return _prefixes[type(message)] + _encoder.encode((SCHEMA_VERSION, sender, sequence, time_ns, message))


def decode(frame: bytes) -> Envelope[Any]:
    """Raises `DecodeError`, and nothing else, for bytes that are not a valid message."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise DecodeError("oversized", f"{len(frame)} bytes")
    end = frame.find(b"\0", 0, 64)
    decoder = _decoders.get(frame[:end]) if end > 0 else None
    if decoder is None:
        raise DecodeError("malformed", "no known topic")
    # Checked on the bytes (an array header, then a small integer), since another version's body may not decode.
    if len(frame) > end + 2 and frame[end + 1] >> 4 == 9 and frame[end + 2] != SCHEMA_VERSION:
        raise DecodeError("unknown_version", f"this release reads version {SCHEMA_VERSION}")
    try:
        envelope: Envelope[Any] = decoder.decode(memoryview(frame)[end + 1 :])
    except _FAILURES as error:
        raise DecodeError("malformed", str(error)) from None
    if envelope.version != SCHEMA_VERSION:
        raise DecodeError("unknown_version", f"this release reads version {SCHEMA_VERSION}")
    return envelope


def pack(value: object) -> bytes:
    """Structs, containers and arrays as msgpack, for checkpoints and journals."""
    return _encoder.encode(value)


def unpack(data: bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(data, type=kind, dec_hook=_unpack_array)
    except _FAILURES as error:
        raise DecodeError("malformed", str(error)) from None
