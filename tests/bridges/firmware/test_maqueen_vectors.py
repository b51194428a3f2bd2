"""The Maqueen's I2C transfers, against those of the vendor's code."""

import struct

import pytest

from bridges.firmware.bundle.tuning import tuning_from
from bridges.firmware.maqueen.drive import MotorBoard
from bridges.firmware.maqueen.ranger import Ranger
from protocol.config.loader import load_settings

MODE_SET, FAILED = bytes.fromhex("53 01 00 00"), bytes.fromhex("63 02 01 00 01")


class Script:
    """Notes each transfer. Reads give `replies`, and then FF."""

    def __init__(self, replies=b""):
        self.replies, self.transfers = replies, []

    def write(self, address, data):
        self.address = address
        self.transfers.append(data.hex(" ").upper())

    def read(self, address, count):
        self.transfers.append(f"read {count}")
        data, self.replies = self.replies[:count], self.replies[count:]
        return data.ljust(count, b"\xff")

    def take(self):
        text, self.transfers = " | ".join(self.transfers), []
        return text


def on_script(kind, replies=b"", *overrides):
    bus = Script(replies)
    return kind(bus, tuning_from(load_settings("maqueen", overrides))), bus


def frame(zone):
    return b"\x53\x02\x80\x00" + struct.pack("<64H", *(zone(x, y) for y in range(8) for x in range(8)))


def first_columns(ranger, since=0):
    return next(filter(None, (ranger.poll(now) for now in range(since, since + 10_000, 10))), None)


def test_start_up_waits_100_ms_and_then_for_a_version():
    drive, bus = on_script(MotorBoard, b"\x00\x07")
    assert [drive.is_ready(now) for now in (0, 99, 100, 110, 120)] == [False, False, False, True, True]
    assert (bus.address, bus.take()) == (0x10, "49 01 | 32 | read 1 | 32 | read 1")


@pytest.mark.parametrize(
    ("speed", "turn", "transfer"),
    [(100, 0, "00 00 64 00 64"), (-30, 430, "00 01 3C 00 00"), (0, 0, "00 00 00 00 00"), (900, 0, "00 00 FF 00 FF")],
)
def test_duties(speed, turn, transfer):
    drive, bus = on_script(MotorBoard, b"", "maqueen.dead_duty=0", "maqueen.top_speed=0.255")
    drive.run(speed, turn)
    assert bus.take() == transfer


@pytest.mark.parametrize(
    ("distance", "angle", "left", "transfers"),
    [
        (200, 0, True, "40 01 | 55 02 | 41 00 | 42 14 | 3C 06"),
        (-3000, 0, True, "40 02 | 55 02 | 41 01 | 42 2C | 3C 06"),
        (0, 900, True, "43 01 | 56 02 | 44 5A | 3C 06"),
        (0, -450, True, "43 02 | 56 02 | 44 2D | 3C 06"),
        (0, 900, False, "43 02 | 56 02 | 44 5A | 3C 06"),
    ],
)
def test_moves_and_their_abort(distance, angle, left, transfers):
    drive, bus = on_script(MotorBoard, b"", f"maqueen.positive_is_left={str(left).lower()}")
    drive.move(0, distance, angle)
    drive.run(0, 0)
    assert bus.take() == f"00 00 00 00 00 | {transfers} | 3C 10 | 00 00 00 00 00"


def test_a_move_is_polled_until_it_is_over_and_then_counts_in_full():
    drive, bus = on_script(MotorBoard, b"\x01\x01\x02", "maqueen.odometry=command")
    drive.move(0, 200, 0)
    bus.take()
    assert sum(drive.travel(now, 10)[0] for now in range(10, 60, 10)) == 200_000
    assert bus.take() == " | ".join(["57 | read 1"] * 3)


def test_a_move_that_never_ends_is_aborted():
    drive, bus = on_script(MotorBoard, b"\x01" * 100, "maqueen.odometry=command")
    drive.move(0, 200, 0)
    for now in range(100, 4000, 100):
        drive.travel(now, 100)
    assert bus.take().endswith("57 | read 1 | 3C 10 | 00 00 00 00 00")


def test_speeds():
    drive, bus = on_script(MotorBoard, b"\x64\x34")
    assert (drive.speeds(), bus.take()) == ([200, 104], "4C | read 2")


def test_a_frame_is_read_in_pieces_of_32_bytes():
    ranger, bus = on_script(Ranger, MODE_SET + b"\xff" * 2 + frame(lambda x, y: 1000 + x))
    assert first_columns(ranger) == list(range(1000, 1008))
    assert (bus.address, bus.take()) == (
        0x33,
        "55 00 05 01 00 00 00 08 | read 1 | read 3 | 55 00 01 02 | read 1 | read 1 | read 1 | read 3"
        + " | read 32" * 4,
    )


@pytest.mark.parametrize(
    ("zone", "overrides", "columns"),
    [
        (lambda x, y: 900 if y < 4 else 120, (), [900] * 8),
        (lambda x, y: 900 if y >= 4 else 120, ("maqueen.top_row_first=false",), [900] * 8),
        (lambda x, y: (900, 30, 900, 4000)[y % 4], (), [30] * 8),
        (lambda x, y: (900, 30, 900, 910)[y % 4], (), [900] * 8),
        (lambda x, y: 4000, (), [4000] * 8),
        (lambda x, y: 100 + x, ("maqueen.left_column_first=false",), list(range(107, 99, -1))),
        (lambda x, y: 0, (), None),
    ],
    ids=["floor", "upside down", "two readings", "one stray", "nothing", "mirrored", "zeros"],
)
def test_columns(zone, overrides, columns):
    assert first_columns(on_script(Ranger, MODE_SET + frame(zone), *overrides)[0]) == columns


def test_a_sensor_that_fails_while_it_settles_is_not_set_up_again():
    ranger, bus = on_script(Ranger, MODE_SET + FAILED * 70 + frame(lambda x, y: 500))
    assert first_columns(ranger) == [500] * 8
    assert bus.take().count("55 00 05") == 1


def test_points_are_read_when_whole_frames_fail():
    ranger, bus = on_script(Ranger, MODE_SET, "maqueen.top_row_first=false")
    ranger.poll(0), ranger.poll(10)
    bus.replies = FAILED * 3 + bytes.fromhex("53 03 02 00 D2 04") * 8
    assert first_columns(ranger, since=7000) == [1234] * 8
    assert "55 00 03 03 03 04" in bus.transfers
