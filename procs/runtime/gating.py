"""Only `motor` commands the base. A `Velocity` from anybody else is a request, which passes the safety gate."""

from typing import Any

from protocol import codec
from protocol.bus import Received
from protocol.messages import Velocity, VelocityRequest

GATE = "motor"


def bypasses_gate(envelope: codec.Envelope[Any]) -> bool:
    return type(envelope.body) is Velocity and envelope.sender != GATE


def as_request(envelope: codec.Envelope[Any]) -> Received:
    request = VelocityRequest(envelope.body.forward, envelope.body.left, envelope.body.turn)
    frame = codec.encode(request, envelope.sender, envelope.sequence, envelope.time_ns)
    return frame, codec.decode(frame)
