"""Bytes from vendors' manuals, vendors' code and real units."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

from bridges.devices.bases import build_base, turbopi_wire
from bridges.devices.detect.recognise import LIDARS, recognise
from bridges.devices.imus import bno08x
from bridges.devices.lidars import build_lidar, ldrobot
from bridges.devices.lidars import rplidar_wire as rp
from bridges.devices.lidars.rplidar_wire import RplidarCommand
from bridges.sim.rig import Rig
from bridges.sim.robot import SimulatedRobot
from bridges.sim.world import World
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.messages import Battery, ImuState, Velocity
from tests.support.shared import shared

hexa = bytes.fromhex
C1_INFO = hexa("A5 5A 14 00 00 00 04 41 02 01 12 F5 7F FC 8B C6 E5 98 D1 B5 95 98 F9 76 DD 57 62")
C1_HEALTH = hexa("A5 5A 03 00 00 00 06 00 00 00")
LD19_PACKET = hexa(
    "54 2C 68 08 AB 7E E0 00 E4 DC 00 E2 D9 00 E5 D5 00 E3 D3 00 E4 D0 00 E9"
    "CD 00 E4 CA 00 E2 C7 00 E9 C5 00 E5 C2 00 E5 C0 00 E5 BE 82 3A 1A 50"
)


def emulated():
    return Rig(SimulatedRobot(load_settings(), World.room(4, 4), (2, 2, 0)))


@pytest.mark.parametrize(
    ("command", "payload", "expected"),
    [
        (RplidarCommand.STOP, "", "A5 25"),
        (RplidarCommand.RESET, "", "A5 40"),
        (RplidarCommand.SCAN, "", "A5 20"),
        (RplidarCommand.FORCE_SCAN, "", "A5 21"),
        (RplidarCommand.GET_INFO, "", "A5 50"),
        (RplidarCommand.GET_HEALTH, "", "A5 52"),
        (RplidarCommand.GET_SAMPLERATE, "", "A5 59"),
        (0x82, "01 00 00 00 00", "A5 82 05 01 00 00 00 00 23"),
        (0xA8, "58 02", "A5 A8 02 58 02 55"),
        (0xA8, "00 00", "A5 A8 02 00 00 0F"),
        (0xFF, "00 00 00 00", "A5 FF 04 00 00 00 00 5E"),
        (0x84, "70 00 00 00", "A5 84 04 70 00 00 00 55"),
        (0x84, "7C 00 00 00", "A5 84 04 7C 00 00 00 59"),
        (0x84, "71 00 00 00 00 00", "A5 84 06 71 00 00 00 00 00 56"),
        (0x84, "74 00 00 00 00 00", "A5 84 06 74 00 00 00 00 00 53"),
        (0x84, "75 00 00 00 00 00", "A5 84 06 75 00 00 00 00 00 52"),
        (0x84, "7F 00 00 00 00 00", "A5 84 06 7F 00 00 00 00 00 58"),
    ],
)
def test_rplidar_requests(command, payload, expected):
    assert rp.request(command, hexa(payload)) == hexa(expected)


def test_rplidar_motor_power():
    assert rp.motor_pwm(660) == hexa("A5 F0 02 94 02 C1")
    assert rp.motor_pwm(0) == hexa("A5 F0 02 00 00 57")


@pytest.mark.parametrize(
    ("asked", "start", "length"),
    [
        ("A5 50", "A5 5A 14 00 00 00 04 41 02 01 12", 27),
        ("A5 52", "A5 5A 03 00 00 00 06 00 00 00", 10),
        ("A5 59", "A5 5A 04 00 00 00 15 C8 00", 11),
        ("A5 20", "A5 5A 05 00 00 40 81", 7),
        ("A5 21", "A5 5A 05 00 00 40 81", 7),
    ],
)
def test_emulated_c1_replies_as_a_real_one(asked, start, length):
    lidar = emulated().emulators["lidar"]
    lidar.receive(hexa(asked), 0)
    reply = lidar.advance(0)
    assert reply.startswith(hexa(start)) and len(reply) == length


def start_with(info, health):
    driver = build_lidar(load_settings())
    outputs = [*driver.opened(0), *driver.tick(SECOND), *driver.receive(info, SECOND), *driver.receive(health, SECOND)]
    return b"".join(getattr(output, "data", b"") for output in outputs)


def test_a_real_c1s_replies_start_a_scan():
    assert recognise(C1_INFO) == LIDARS["c1"]
    assert start_with(C1_INFO, C1_HEALTH) == hexa("A5 25 A5 50 A5 52 A5 20")


def test_the_captures_are_these_vectors():
    rows = shared("data/captures/rplidar_c1_replies.hex").read_text().splitlines()
    replies = {row.split()[0]: hexa(row.split()[1]) for row in rows if not row.startswith("#")}
    assert (replies["info"], replies["health"], replies["scan_descriptor"]) == (C1_INFO, C1_HEALTH, rp.SCAN_DESCRIPTOR)
    assert shared("data/captures/ld19_manual_packet.bin").read_bytes() == LD19_PACKET


@pytest.mark.parametrize(
    ("node", "start", "quality", "degrees", "mm"),
    [
        ("BD 01 00 A0 0F", 1, 47, 0, 1000),
        ("BE 81 00 D0 07", 0, 47, 1, 500),
        ("BE 01 2D 11 27", 0, 47, 90, 2500.25),
        ("3E C1 3D A4 24", 0, 15, 123.5, 2345),
        ("02 A1 5A 00 00", 0, 0, 181.25, 0),
        ("FE FF B3 80 BB", 0, 63, 359.984375, 12000),
    ],
)
def test_rplidar_nodes(node, start, quality, degrees, mm):
    samples, bad = rp.decode_nodes(hexa(node))
    assert not bad and samples[:, 0] == approx([degrees, mm / 1000, 4 * quality])
    assert rp.encode_nodes(*(np.array([value]) for value in (degrees, mm / 1000, quality, start))) == hexa(node)


@pytest.mark.parametrize("node", ["BC C1 3D A4 24", "BD C0 3D A4 24"])
def test_bad_rplidar_nodes(node):
    assert rp.decode_nodes(hexa(node))[1] == [0]


@pytest.mark.parametrize(
    "capsules",
    [
        "AA 59 80 D7 E8 03 F2 03 00 00" + "D0 07" * 37 + "A4 5B B0 04" + "F4 01" * 40,
        "AC 50 12 51 7E 09 72 09 DE 66 09 5A 09 CE 66 09 6E 09 CD 62 09 62 09 EC 5E 09 5A 09"
        "DD 4E 09 5A 09 DC 62 09 56 09 CD 56 09 4E 09 DC 3E 09 3A 09 DD 3A 09 3A 09 CD 36 09"
        "36 09 CC 36 09 36 09 DE 36 09 3A 09 DC 3A 09 42 09 CD 4E 09 4A 09 EC 56 09 6A 09 DD AE 5A DB 54",
    ],
)
def test_capsules_left_streaming_by_another_program_are_no_nodes_and_do_not_hold_up_the_start(capsules):
    assert rp.NodeParser(Counter()).feed(hexa(capsules) * 20).size == 0
    assert start_with(hexa(capsules) + C1_INFO, C1_HEALTH) == hexa("A5 25 A5 50 A5 52 A5 20")


def test_check_values_of_the_crcs():
    assert (ldrobot.crc8(b"123456789"), turbopi_wire.crc8(b"123456789")) == (0xC3, 0xA1)


def test_the_ld19_manuals_packet():
    degrees, metres, _ = ldrobot.PacketParser(Counter()).feed(LD19_PACKET)
    assert degrees == approx(np.linspace(324.27, 334.70, 12))
    assert metres * 1000 == approx([224, 220, 217, 213, 211, 208, 205, 202, 199, 197, 194, 192])
    assert np.frombuffer(LD19_PACKET, ldrobot.PACKET)[["speed", "ms"]].tolist() == [(2152, 6714)]


def test_an_ld19_packet_across_zero():
    packet = hexa("54 2C 10 0E 10 8B" + "E8 03 C8" * 12 + "E0 01 2F 75 12")
    degrees, metres, intensity = ldrobot.PacketParser(Counter()).feed(packet)
    assert degrees == approx([356, 356.8, 357.6, 358.4, 359.2, 0, 0.8, 1.6, 2.4, 3.2, 4, 4.8], abs=1e-4)
    assert set(metres) == {1} and set(intensity) == {200}


def turbopi():
    """One unit of velocity is a hundred of duty."""
    scales = [f"base.{axis}_per_duty=0.01" for axis in ("speed", "strafe", "turn")]
    driver = build_base(load_settings("turbopi", scales))
    driver.opened(0)
    return driver


@pytest.mark.parametrize(
    ("velocity", "motors"),
    [
        (Velocity(), "00 00 00 00 00 01 00 00 00 00 02 00 00 00 00 03 00 00 00 00 69"),
        (Velocity(forward=0.5), "00 00 00 48 C2 01 00 00 48 42 02 00 00 48 C2 03 00 00 48 42 8E"),
        (Velocity(left=-0.5), "00 00 00 48 C2 01 00 00 48 C2 02 00 00 48 42 03 00 00 48 42 03"),
        (Velocity(turn=-0.37), "00 00 00 14 C2 01 00 00 14 C2 02 00 00 14 C2 03 00 00 14 C2 2D"),
        (Velocity(turn=0.37), "00 00 00 14 42 01 00 00 14 42 02 00 00 14 42 03 00 00 14 42 6C"),
    ],
)
def test_turbopi_motions(velocity, motors):
    assert turbopi().drive(velocity, 0)[0].data == hexa("AA 55 03 16 05 04" + motors)


def test_other_turbopi_motor_frames():
    assert turbopi_wire.motor_frame([35]) == hexa("AA 55 03 07 05 01 00 00 00 0C 42 6C")
    speeds = turbopi_wire.motor_frame([-1, 1], mode=0x01)
    assert speeds == hexa("AA 55 03 0C 01 02 00 00 00 80 BF 01 00 00 80 3F ED")


def test_turbopi_reports():
    driver = turbopi()
    assert driver.receive(hexa("AA 55 00 03 04 78 1E 54"), 0) == [Battery(7.8)]
    assert driver.receive(turbopi_wire.encode(0, hexa("05 78 1E")) + turbopi_wire.encode(8, b"pad"), SECOND) == []
    turning = hexa("AA 55 07 18 00 00 00 00 00 00 00 00 00 00 80 3F 00 00 00 00 00 00 00 00 00 00 20 41 49")
    states = [state for step in range(10, 21) for state in driver.receive(turning, step * SECOND // 10)]
    assert isinstance(states[-1], ImuState) and np.degrees(states[-1].heading) == approx(10)


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"b\r", b"57600\r\n"),
        (b"e\r", b"1234 -56\r\n"),
        (b"r\re\r", b"OK\r\n0 0\r\n"),
        (b"m 10 -10\r", b"OK\r\n"),
        (b"m 0 0\r", b"OK\r\n"),
        (b"o 100 -100\r", b"OK\r\n"),
        (b"u 20:12:0:50\r", b"OK\r\n"),
        (b"\r", b"Invalid Command\r\n"),
        (b"z\r", b"Invalid Command\r\n"),
        (b"e\n", b""),
    ],
)
def test_emulated_arduino_replies_as_the_sketch_does(sent, reply):
    board = emulated().emulators["base"]
    board.offsets = 1234, -56
    board.receive(sent, 0)
    assert board.advance(0) == reply


def test_emulated_arduino_takes_whole_counts_and_stops_after_two_seconds_of_polling():
    rig = emulated()
    rig.emulators["base"].receive(b"m 20.9 20.9\r", 0)
    history = []
    for step in range(1, 61):
        rig.emulators["base"].receive(b"e\r", rig.robot.now_ns)
        counts = rig.advance(step * SECOND // 20)["base"].split()[-2:]
        history.append([int(count) for count in counts])
    assert [late - early for early, late in zip(history[19], history[39], strict=True)] == approx(
        [20 / 0.033] * 2, abs=60
    )
    assert history[-1] == approx(history[39], abs=100) and history[-1] == approx(history[-4], abs=1)


@pytest.mark.parametrize(
    ("data", "frame"),
    [
        ("AA AA DE 01 00 92 FF 25 08 8D FE EC FF D1 03 00 00 00 E7", (0xDE, 1, -110, 2085, -371, -20, 977)),
        ("AA AA FF B1 B9 00 00 00 00 00 00 00 00 E8 03 00 00 00 54", (0xFF, -17999, 0, 0, 0, 0, 1000)),
    ],
)
def test_bno08x_frames(data, frame):
    assert bno08x.RvcParser(Counter()).feed(hexa(data)) == [frame]
    assert bno08x.encode(bno08x.RvcFrame(*frame)) == hexa(data)
