"""Reads what Home Assistant publishes on the command topics."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from procs.services.home_assistant.topics import MqttTopics
from protocol.errors import InputError
from protocol.messages.orders import Angle, Coordinate, Name

MAX_PAYLOAD_BYTES = 16 * 1024

Word = Literal[
    "start", "pause", "stop", "return_to_base", "emergency_stop", "resume", "explore", "patrol", "cover", "go_to"
]
Names = Annotated[tuple[Name, ...], Meta(max_length=200)]


class MqttRequest(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A command and its parameters, laid out as `vacuum.send_command` sends them."""

    command: Word
    place: Name | None = None
    x: Coordinate | None = None
    y: Coordinate | None = None
    theta: Angle | None = None
    places: Names = ()
    rounds: Annotated[int, Meta(ge=0, le=1_000_000)] = 1
    dwell: Annotated[float, Meta(ge=0, le=86_400)] = 2.0
    areas: Names = ()

    def __post_init__(self) -> None:
        given = self.place is not None, self.x is not None, self.y is not None
        if self.command == "go_to" and given not in ((True, False, False), (False, True, True)):
            raise ValueError("go_to needs either a place, or x and y")


def parse_request(topics: MqttTopics, topic: str, payload: bytes) -> MqttRequest:
    """Raises `InputError` for anything that is not a command."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"not a command: longer than {MAX_PAYLOAD_BYTES} bytes")
    try:
        return msgspec.convert(_fields(topics, topic, payload.decode("utf-8-sig").strip()), MqttRequest, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a command: {str(error).replace('`', '')}") from None


def _fields(topics: MqttTopics, topic: str, text: str) -> object:
    if topic == topics.go_to:
        return {"command": "go_to", "place": text}
    if topic == topics.cover:
        return {"command": "cover", "areas": [text]}
    if topic == topics.cover_rooms:
        # An empty list would mean the whole floor.
        return {"command": "cover", "areas": msgspec.json.decode(text, type=Annotated[list[str], Meta(min_length=1)])}
    return msgspec.json.decode(text) if text.startswith("{") else {"command": text.lower()}
