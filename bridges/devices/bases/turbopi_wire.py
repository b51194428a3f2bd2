"""The frames of the TurboPi's STM32 board."""

import struct
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from bridges.devices.transport.framing import Crc8

BAUD = 1_000_000
HEADER = b"\xaa\x55"
SYSTEM, MOTORS, IMU = 0x00, 0x03, 0x07
LAST_FUNCTION = 0x0B
BATTERY_REPORT = 0x04
SET_DUTY = 0x05
FRAME_OVERHEAD = 5
MOTOR = struct.Struct("<Bf")
BATTERY = struct.Struct("<BH")
MOTION = struct.Struct("<6f")  # ax, ay, az in g, then gx, gy, gz in degrees a second
crc8 = Crc8(0x8C, reflected=True)


class Frame(NamedTuple):
    function: int
    payload: bytes


def encode(function: int, payload: bytes) -> bytes:
    body = bytes((function, len(payload))) + payload
    return HEADER + body + bytes((crc8(body),))


def motor_frame(values: Iterable[float], mode: int = SET_DUTY) -> bytes:
    """Motors are front left, front right, rear left, rear right."""
    # Adding zero turns a negative zero into the plain one that the vendor sends.
    motors = [MOTOR.pack(index, value + 0.0) for index, value in enumerate(values)]
    return encode(MOTORS, bytes((mode, len(motors))) + b"".join(motors))


STOP = motor_frame((0, 0, 0, 0))


class FrameParser:
    def __init__(self, counts: Counter[str]) -> None:
        self.pending = b""
        self._counts = counts

    def feed(self, data: bytes) -> list[Frame]:
        data, at = self.pending + data, 0
        frames: list[Frame] = []
        while (start := data.find(HEADER, at)) >= 0:
            end = start + FRAME_OVERHEAD + sum(data[start + 3 : start + 4])
            known = sum(data[start + 2 : start + 3]) <= LAST_FUNCTION
            if known and end > len(data):
                self.pending = data[start:]
                return frames
            if known and crc8(data[start + 2 : end - 1]) == data[end - 1]:
                frames.append(Frame(data[start + 2], data[start + 4 : end - 1]))
                at = end
            else:
                self._counts["base_bad_frames"] += 1
                at = start + 1
        self.pending = data[max(at, len(data) - 1) :]
        return frames
