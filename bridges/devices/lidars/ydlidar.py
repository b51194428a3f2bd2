"""YDLIDAR's X series, which triangulate, and its T-mini, which times its pulses."""

import struct
from collections import Counter

import numpy as np

from bridges.devices.lidars.revolutions import NO_SAMPLES
from bridges.devices.lidars.rplidar_wire import SCAN_DESCRIPTOR, RplidarCommand, find_reply
from bridges.devices.lidars.streaming import StreamingLidar
from protocol.clock import MILLISECOND
from protocol.node import Outputs

FORCE_STOP, STOP, SCAN, GET_INFO = b"\xa5\x00", b"\xa5\x65", b"\xa5\x60", b"\xa5\x90"
HEADER = b"\xaa\x55"
PREFIX = struct.Struct("<2sBBHHH")  # header, kind, sample count, first and last angle, checksum
START_OF_TURN = 1  # a bit of `kind`. In such a packet the other seven are the turn rate, in 0.1 Hz
USUAL_SAMPLES, MAX_SAMPLES = 40, 80
ANGLE_STEPS = 64  # in a degree
FULL_TURN = 360 * ANGLE_STEPS
MODEL_BYTES = {0x06: "x4", 0x96: "tmini", 0x97: "tmini"}
# The X series' geometry: the laser's distance from the axis, and the range at which its beam crosses the raw angle.
LASER_OFFSET, CROSSING_RANGE = 0.0218, 0.1553
RATE_MEMORY = 2000  # samples over which their share of the headers is averaged


def checksum(prefix: bytes, body: bytes, sample_bytes: int) -> int:
    """The XOR of the first four words and of every sample's. An intensity byte counts as a word of its own."""
    columns = np.bitwise_xor.reduce(np.frombuffer(body, np.uint8).reshape(-1, sample_bytes)).tolist()
    result: int = sum(columns[:-2]) ^ columns[-2] ^ columns[-1] << 8
    for word in struct.unpack_from("<4H", prefix):
        result ^= word
    return result


def model_name(data: bytes) -> str | None:
    """From a reply to `GET_INFO`, whose descriptor is an RPLIDAR's. Only the model byte tells the makes apart."""
    info = find_reply(RplidarCommand.GET_INFO, data)
    return MODEL_BYTES.get(info[0]) if info else None


class XSeriesParser:
    """Gives raw angles. `turn_hz` is the rate that the last start packet stated, or zero."""

    sample_bytes = 2

    def __init__(self, counts: Counter[str]) -> None:
        self.pending = b""
        self.turn_hz = 0.0
        self.bytes_per_sample = self.sample_bytes + PREFIX.size / USUAL_SAMPLES
        self._counts = counts

    def feed(self, data: bytes) -> np.ndarray:
        data, at, used, angles, bodies = self.pending + data, 0, 0, [], []
        while 0 <= (start := data.find(HEADER, at)) <= len(data) - PREFIX.size:
            _, kind, count, first, last, stated = PREFIX.unpack_from(data, start)
            end = start + PREFIX.size + count * self.sample_bytes
            plausible = 0 < count <= MAX_SAMPLES and first & last & 1 and max(first, last) >> 1 <= FULL_TURN
            if plausible and end > len(data):
                break
            body = data[start + PREFIX.size : end]
            if not plausible or checksum(data[start:end], body, self.sample_bytes) != stated:
                at = start + 1
                continue
            if kind & START_OF_TURN:
                self.turn_hz = (kind >> 1) / 10
            step = ((last >> 1) - (first >> 1)) % FULL_TURN / max(count - 1, 1)
            angles.append(np.arange(count) * step + (first >> 1))
            bodies.append(body)
            self.bytes_per_sample += (end - start - count * self.bytes_per_sample) / RATE_MEMORY
            at, used = end, used + end - start
        kept = start if start >= 0 else max(at, len(data) - 1)
        self.pending = data[kept:]
        if kept > used:
            self._counts["lidar_bad_bytes"] += kept - used
        if not bodies:
            return NO_SAMPLES
        return np.array([np.concatenate(angles) % FULL_TURN / ANGLE_STEPS, *self._ranges(b"".join(bodies))], np.float32)

    def _ranges(self, body: bytes) -> tuple[np.ndarray, np.ndarray]:
        """Metres and quality. These units give no intensity."""
        quarters = np.frombuffer(body, "<u2")
        return quarters / 4000, (quarters > 0) * 255


class TminiParser(XSeriesParser):
    sample_bytes = 3
    SAMPLE = np.dtype([("intensity", "u1"), ("word", "<u2")])

    def _ranges(self, body: bytes) -> tuple[np.ndarray, np.ndarray]:
        """The two low bits flag glass and sunlight. Most samples of a real unit have one, so all are kept."""
        samples = np.frombuffer(body, self.SAMPLE)
        return (samples["word"] >> 2) / 1000, samples["intensity"]


class X2Driver(StreamingLidar):
    """The X2 and X3, which take no commands."""

    parser_type = XSeriesParser
    dtr_running: bool | None = True
    settling_turns = 2  # a real X4's first turns had their zero in the wrong place

    @staticmethod
    def correct(degrees: np.ndarray, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return degrees + np.degrees(np.arctan(LASER_OFFSET / metres - LASER_OFFSET / CROSSING_RANGE)), metres


class X4ProDriver(X2Driver):
    dtr_running = False


class _Commanded(StreamingLidar):
    start_request = SCAN
    stop_request = FORCE_STOP + STOP
    start_delay_ns = 500 * MILLISECOND  # as the vendor waits after changing DTR
    settling_turns = X2Driver.settling_turns

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        # The descriptor comes before the stream, and would upset its clock.
        return super().receive(data.removeprefix(SCAN_DESCRIPTOR), now_ns)


class X4Driver(_Commanded, X2Driver):
    pass


class TminiDriver(_Commanded):
    parser_type = TminiParser
    dtr_running = False
