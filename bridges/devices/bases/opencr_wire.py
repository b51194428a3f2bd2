"""DYNAMIXEL Protocol 2.0, and the control table of the TurtleBot3's OpenCR board with its ROS 2 firmware."""

import math
import struct
from collections import Counter
from typing import NamedTuple

from bridges.devices.transport.framing import split_frames

BAUD = 1_000_000
HEADER = b"\xff\xff\xfd\x00"
PLAIN, STUFFED = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"  # within a packet, one is sent as the other
BOARD_ID, MODEL_NUMBER = 200, 0x5000
PING, READ, WRITE, REPLY = 0x01, 0x02, 0x03, 0x55
BODY_START, LEAST_LENGTH, MOST_LENGTH = 7, 3, 512
# Addresses in the control table.
ROBOT_MODEL, UPTIME, MOTOR_STATUS, HEARTBEAT, BATTERY, QUATERNION = 2, 10, 18, 19, 42, 96
POSITIONS, TORQUE, FORWARD_SPEED, TURN_RATE, TABLE_END = 136, 149, 150, 170, 182
STATE_BYTES = TABLE_END - UPTIME
SPEEDS = struct.Struct("<i16xi")  # forward and turn, in hundredths of m/s and rad/s
COUNTS_PER_TURN, WHEEL_DIAMETER = 4096, 0.066
BURGER = 1


class RobotModel(NamedTuple):
    name: str
    track: float
    top_speed: float


MODELS = {
    BURGER: RobotModel("Burger", 0.16, 0.21),
    2: RobotModel("Waffle", 0.287, 0.27),
    3: RobotModel("Waffle", 0.287, 0.27),
}


class DynamixelPacket(NamedTuple):
    instruction: int
    parameters: bytes


class OpenCrState(NamedTuple):
    board_ms: int
    motors_answer: bool
    torque_on: bool
    volts: float
    yaw: float | None  # None while the quaternion is not a rotation
    counts: tuple[int, int]


def _crc_table() -> list[int]:
    table = [value << 8 for value in range(256)]
    for _ in range(8):
        table = [(value << 1 & 0xFFFF) ^ 0x8005 * (value >> 15) for value in table]
    return table


_CRC_TABLE = _crc_table()


def crc16(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = (crc << 8 & 0xFFFF) ^ _CRC_TABLE[crc >> 8 ^ byte]
    return crc


def encode(instruction: int, parameters: bytes = b"") -> bytes:
    body = (bytes([instruction]) + parameters).replace(PLAIN, STUFFED)
    packet = HEADER + struct.pack("<BH", BOARD_ID, len(body) + 2) + body
    return packet + struct.pack("<H", crc16(packet))


def read_request(address: int, count: int) -> bytes:
    return encode(READ, struct.pack("<2H", address, count))


def write_request(address: int, data: bytes) -> bytes:
    return encode(WRITE, struct.pack("<H", address) + data)


def speed_request(forward: int, turn: int) -> bytes:
    return write_request(FORWARD_SPEED, SPEEDS.pack(forward, turn))


def decode_state(data: bytes) -> OpenCrState:
    """`data` is the `STATE_BYTES` from `UPTIME` on."""
    table = bytes(UPTIME) + data
    (board_ms,), (centivolts,) = struct.unpack_from("<I", table, UPTIME), struct.unpack_from("<I", table, BATTERY)
    w, x, y, z = struct.unpack_from("<4f", table, QUATERNION)
    is_rotation = abs(math.hypot(w, x, y, z) - 1) < 0.1
    yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z) if is_rotation else None
    left, right = struct.unpack_from("<2i", table, POSITIONS)
    return OpenCrState(board_ms, table[MOTOR_STATUS] != 0xFF, table[TORQUE] != 0, centivolts / 100, yaw, (left, right))


class DynamixelParser:
    """Gives the packets to or from the board's id."""

    def __init__(self, counts: Counter[str]) -> None:
        self.pending, self._counts = b"", counts

    def feed(self, data: bytes) -> list[DynamixelPacket]:
        frames, bad, self.pending = split_frames(self.pending + data, HEADER, _packet_end)
        if bad:
            self._counts["base_bad_frames"] += bad
        bodies = [frame[BODY_START:-2].replace(STUFFED, PLAIN) for frame in frames if frame[4] == BOARD_ID]
        return [DynamixelPacket(body[0], body[1:]) for body in bodies]


def _packet_end(data: bytes, start: int) -> int | None:
    length = int.from_bytes(data[start + 5 : start + BODY_START], "little")
    end = start + BODY_START + length
    # Stuffing keeps the header out of a packet, so a second one shows that this packet was cut short.
    if length > MOST_LENGTH or data.find(HEADER, start + 1, end - 2) >= 0:
        return 0
    if end > len(data):
        return None
    return (
        end if length >= LEAST_LENGTH and struct.pack("<H", crc16(data[start : end - 2])) == data[end - 2 : end] else 0
    )


def is_opencr(data: bytes) -> bool:
    """Whether the bytes hold the board's answer to a ping."""
    answer = struct.pack("<H", MODEL_NUMBER)
    return any(kind == REPLY and reply[1:3] == answer for kind, reply in DynamixelParser(Counter()).feed(data))
