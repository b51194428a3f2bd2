"""The bytes of Slamtec's RPLIDARs, in standard scan mode."""

import operator
import struct
from collections import Counter
from enum import IntEnum
from functools import reduce

import numpy as np

from bridges.devices.lidars.revolutions import MAX_GAP_DEG, NO_SAMPLES, is_hole, leaps


class RplidarCommand(IntEnum):
    SCAN = 0x20
    FORCE_SCAN = 0x21
    STOP = 0x25
    RESET = 0x40
    GET_INFO = 0x50
    GET_HEALTH = 0x52
    GET_SAMPLERATE = 0x59
    GET_CONFIG = 0x84
    MOTOR_RPM = 0xA8
    MOTOR_PWM = 0xF0


SYNC = 0xA5
HAS_PAYLOAD = 0x80
HEALTH_ERROR = 2
PWM_MODELS, RPM_MODELS = ("a2", "a3"), ("s1", "s2")  # by the request that runs the motor; the rest need none
USUAL_RPM = 600
# The length and type of each query's reply.
REPLIES = {
    RplidarCommand.GET_INFO: (20, 0x04),
    RplidarCommand.GET_HEALTH: (3, 0x06),
    RplidarCommand.GET_SAMPLERATE: (4, 0x15),
}
NODE = np.dtype([("flags", "u1"), ("angle", "<u2"), ("distance", "<u2")])
NODE_BYTES = NODE.itemsize
# A misaligned node passes its check bits one time in four, so only a run of them shows alignment.
RUN = 10
LEAST_RUN_DEG = 0.5  # that a run must sweep, since repeated bytes also pass
SUSPECTS = 2  # nodes before a bad one that are dropped with it
_STEPS_PER_UNIT = np.array([[64], [4000], [1]], np.float32)
# By each of a node's first three bytes: the start flag equals its inverse, the check bit is 0, the angle is over 360.
_FAILS = (
    bytes(byte & 3 in (0, 3) for byte in range(256)),
    bytes(not byte & 1 for byte in range(256)),
    bytes(byte >= 180 for byte in range(256)),
)


def request(command: int, payload: bytes = b"") -> bytes:
    if command < HAS_PAYLOAD:
        return bytes((SYNC, command))
    body = bytes((SYNC, command, len(payload))) + payload
    return body + bytes((reduce(operator.xor, body),))


def motor_pwm(power: int) -> bytes:
    return request(RplidarCommand.MOTOR_PWM, struct.pack("<H", power))


def motor_rpm(rpm: int) -> bytes:
    return request(RplidarCommand.MOTOR_RPM, struct.pack("<H", rpm))


def descriptor(length: int, kind: int, stream: bool = False) -> bytes:
    return struct.pack("<BBIB", SYNC, 0x5A, length | stream << 30, kind)


SCAN_DESCRIPTOR = descriptor(NODE_BYTES, 0x81, stream=True)


def find_reply(command: RplidarCommand, data: bytes) -> bytes | None:
    """The body of the reply, whatever came before it."""
    length, kind = REPLIES[command]
    body = data.partition(descriptor(length, kind))[2]
    return body[:length] if len(body) >= length else None


def model_name(model_byte: int) -> str | None:
    return {1: "a1", 2: "a2", 3: "a3", 4: "c1", 6: "s1", 7: "s2"}.get(model_byte >> 4)


def decode_nodes(data: bytes) -> tuple[np.ndarray, list[int]]:
    """The samples of whole nodes, and the indices of those that fail their checks."""
    nodes = np.frombuffer(data, NODE)
    samples = np.empty((3, nodes.size), np.float32)
    samples[0], samples[1], samples[2] = nodes["angle"] >> 1, nodes["distance"], nodes["flags"] & 0xFC
    samples /= _STEPS_PER_UNIT
    fails = b"".join([data[place::NODE_BYTES].translate(table) for place, table in enumerate(_FAILS)])
    return samples, (np.frombuffer(fails, bool).nonzero()[0] % nodes.size).tolist() if 1 in fails else []


def encode_nodes(degrees: np.ndarray, metres: np.ndarray, quality: np.ndarray, starts: np.ndarray) -> bytes:
    """`quality` is from 0 to 63."""
    nodes = np.empty(degrees.size, NODE)
    nodes["flags"] = quality * 4 + 2 - starts
    nodes["angle"] = (degrees * 64).astype(np.uint16) * 2 + 1
    nodes["distance"] = metres * 4000 + 0.5
    return nodes.tobytes()


def _decode_from(data: bytes, start: int) -> tuple[np.ndarray, list[int]]:
    """As `decode_nodes`, but a node must also lie near the one before."""
    samples, bad = decode_nodes(data[start : len(data) - (len(data) - start) % NODE_BYTES])
    return samples, bad + [index for index, step in leaps(samples[0]) if is_hole(step)]


def _run_starts(data: bytes) -> np.ndarray:
    """Every offset at which a run of good nodes begins, whose angles advance."""
    found = [np.empty(0, np.intp)]
    for shift in range(min(NODE_BYTES, len(data) - RUN * NODE_BYTES + 1)):
        samples, bad = _decode_from(data, shift)
        good = np.ones(samples.shape[1])
        good[bad] = 0
        advance = (samples[0, RUN - 1 :] - samples[0, : 1 - RUN]) % 360
        whole = np.convolve(good, np.ones(RUN), "valid") == RUN
        found.append(
            np.flatnonzero(whole & (advance > LEAST_RUN_DEG) & (advance < 2 * MAX_GAP_DEG)) * NODE_BYTES + shift
        )
    return np.sort(np.concatenate(found))


class NodeParser:
    """Finds its own alignment, so descriptors, banners and lost bytes need no special care."""

    bytes_per_sample: float = NODE_BYTES

    def __init__(self, counts: Counter[str]) -> None:
        self.pending = b""
        self._counts = counts
        self._aligned = False

    def feed(self, data: bytes) -> np.ndarray:
        data, at, parts, starts = self.pending + data, 0, [NO_SAMPLES], None
        while len(data) - at >= NODE_BYTES:
            if not self._aligned:
                starts = _run_starts(data) if starts is None else starts
                if (index := int(np.searchsorted(starts, at))) == starts.size:
                    at = max(at, len(data) - RUN * NODE_BYTES)
                    break
                at = int(starts[index])
            samples, bad = _decode_from(data, at)
            self._aligned, count = not bad, min(bad, default=samples.shape[1])
            # The nodes just before a bad one may have passed by luck.
            parts.append(samples if self._aligned else samples[:, : max(count - SUSPECTS, 0)])
            at += count * NODE_BYTES
            if not self._aligned:
                self._counts["lidar_realignments"] += 1
        self.pending = data[at:]
        return parts[1] if len(parts) == 2 else np.concatenate(parts, axis=1)
