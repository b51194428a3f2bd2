"""The file that keeps the rooms' numbers."""

from pathlib import Path
from typing import Annotated

import msgspec

from protocol.messages.orders import Coordinate

MAX_ROOMS = 255  # a label is a byte
ANCHORS_FILE = "rooms.anchors.json"
ANCHORS_VERSION = 1


class Anchor(msgspec.Struct, frozen=True):
    """The room that holds this point has this number, as its label and in its automatic name."""

    number: Annotated[int, msgspec.Meta(ge=1, le=MAX_ROOMS)]
    x: Coordinate
    y: Coordinate


class _AnchorsFile(msgspec.Struct):
    version: int
    anchors: Annotated[tuple[Anchor, ...], msgspec.Meta(max_length=MAX_ROOMS)]


def anchors_json(anchors: tuple[Anchor, ...]) -> bytes:
    return msgspec.json.encode(_AnchorsFile(ANCHORS_VERSION, anchors)) + b"\n"


def load_anchors(folder: Path) -> tuple[Anchor, ...]:
    """Empty if the file is missing or unreadable: the rooms are then numbered afresh."""
    try:
        stored = msgspec.json.decode((folder / ANCHORS_FILE).read_bytes(), type=_AnchorsFile)
    except (OSError, msgspec.DecodeError):
        return ()
    return stored.anchors if stored.version == ANCHORS_VERSION else ()
