"""What all messages share."""

import math

import msgspec


class Message(msgspec.Struct, frozen=True):
    """Travels as a msgpack map. New fields take defaults, so that older recordings still decode."""


def require_finite(*values: float) -> None:
    if not math.isfinite(sum(values)):
        raise ValueError("a number is NaN or infinite")
