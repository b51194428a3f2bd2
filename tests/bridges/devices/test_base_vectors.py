"""The bytes of the PCA9685, OpenCR, Roomba and Waveshare bases, and their parsers under any damage."""

import struct
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridges.devices.bases import opencr_wire, pca9685_wire, roomba_wire, waveshare_wire
from bridges.devices.detect.recognise import recognise
from bridges.devices.transport import i2c, pin_wire
from protocol.config.devices import rows_of
from tests.support.devices import devices, tap

hexa = bytes.fromhex
quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)
ROOMBA_FRAME = hexa(
    "13 22 07 02 09 00 0A 01 0B 00 0C 00 15 00 16 3B 60 17 FE D4 19 07 D0 1A 0A 88 22 00 23 02 2B 7F FF 2C 80 00 B0"
)
POSITIONS = hexa("FF FF FD 00 C8 0C 00 55 00 00 10 00 00 FF FF FF FF A7 5A")
GENERAL = b'{"T":1001,"L":0,"R":0,"r":-0.19,"p":1.45,"y":-165.79,"temp":75.0,"v":11.53}\r\n'
ROS = (
    b'{"T":1001,"L":0,"R":0,"ax":-1,"ay":-1,"az":-11564,"gx":-32754,"gy":8704,"gz":16379,'
    b'"mx":0,"my":20416,"mz":16380,"odl":0,"odr":0,"v":1194}\r\n'
)
PARSERS = [
    (opencr_wire.DynamixelParser, POSITIONS),
    (roomba_wire.StreamParser, ROOMBA_FRAME),
    (waveshare_wire.FeedbackParser, ROS),
]


@pytest.mark.parametrize(
    ("made", "expected"),
    [
        (b"".join([*pca9685_wire.set_rate(50), pca9685_wire.RUN]), "00 00 00 10 FE 79 00 00 00 A0"),
        (pca9685_wire.set_rate(60)[2] + pca9685_wire.set_rate(1526)[2] + pca9685_wire.ALL_OFF, "FE 65 FE 03 FD 10"),
        (pca9685_wire.set_pulse(0, 1500, 50), "06 00 00 33 01"),
        (pca9685_wire.set_duty(0, 0) + pca9685_wire.set_duty(0, 1), "06 00 00 00 10 06 00 10 00 00"),
        (pca9685_wire.set_duty(8, 1) + pca9685_wire.set_duty(9, 0.5), "26 00 10 00 00 2A 00 00 FF 07"),
        (
            b"".join(pca9685_wire.set_pulse(0, us, 60)[3:] for us in (1877, 1183, 898, 1510, 2040)),
            "CC01 2201 DC00 7201 F401",
        ),
        (opencr_wire.encode(opencr_wire.PING), "FF FF FD 00 C8 03 00 01 3B FA"),
        (opencr_wire.write_request(19, b"\x01"), "FF FF FD 00 C8 06 00 03 13 00 01 37 A7"),
        (
            opencr_wire.speed_request(10, -50),
            "FF FF FD 00 C8 1D 00 03 96 00 0A 00 00 00" + " 00" * 16 + " CE FF FF FF 64 8B",
        ),
        (opencr_wire.read_request(10, opencr_wire.STATE_BYTES), "FF FF FD 00 C8 07 00 02 0A 00 AC 00 B6 2F"),
        (opencr_wire.read_request(136, 8), "FF FF FD 00 C8 07 00 02 88 00 08 00 83 5F"),
        (opencr_wire.encode(opencr_wire.REPLY, b"\x00"), "FF FF FD 00 C8 04 00 55 00 19 2D"),
        (opencr_wire.crc16(b"123456789").to_bytes(2), "FE E8"),
        (
            roomba_wire.drive_wheels(left=-100, right=200) + roomba_wire.drive_wheels(0, 0),
            "91 00 C8 FF 9C 91 00 00 00 00",
        ),
        (roomba_wire.STREAM_REQUEST, "94 0E 07 09 0A 0B 0C 15 16 17 19 1A 22 23 2B 2C"),
        (waveshare_wire.wheel_speeds(0.25, 0.25), b'{"T":1,"L":0.25,"R":0.25}\n'.hex()),
        (waveshare_wire.wheel_duties(0.502, 0.502), b'{"T":11,"L":128,"R":128}\n'.hex()),
    ],
)
def test_commands(made, expected):
    assert made == hexa(expected)


def test_replies():
    assert opencr_wire.DynamixelParser(Counter()).feed(POSITIONS) == [(0x55, struct.pack("<B2i", 0, 4096, -1))]
    (state,) = roomba_wire.StreamParser(Counter()).feed(ROOMBA_FRAME)
    assert (state.bumpers, state.cliffs, state.wheel_dropped) == ((True, False), (False, True, False, False), False)
    assert state[6:] == (15200, -300, 2000, 2696, 0, 2, 32767, -32768)
    lines = (
        b"booting\r\n" + b'{"T":1,"L":0,"R":0}\r\n' + GENERAL + ROS[:40] + ROS + GENERAL.replace(b"-165.79", b'"null"')
    )
    feedback = [((0, 0), 11.53, None, -165.79), ((0, 0), 11.94, (0, 0), None), ((0, 0), 11.53, None, None)]
    assert waveshare_wire.FeedbackParser(Counter()).feed(lines) == feedback


@pytest.mark.parametrize("value", [b"NaN", b"1e999", b'"3"', b"true", b"[" * 900, b"9" * 500])
def test_a_waveshare_line_with_no_usable_number_is_dropped_and_counted(value):
    counts = Counter()
    assert not waveshare_wire.FeedbackParser(counts).feed(ROS.replace(b'"odl":0', b'"odl":' + value))
    assert counts["base_bad_lines"] == 1


@pytest.mark.parametrize(("parser", "packet"), PARSERS, ids=["opencr", "roomba", "waveshare"])
@quick
@given(noise=st.binary(max_size=200), cut=st.integers(0, 200), size=st.integers(1, 60))
def test_whole_packets_survive_noise_a_cut_packet_and_any_chunking(parser, packet, noise, cut, size):
    (expected,), reader = parser(Counter()).feed(packet), parser(Counter())
    data = noise + packet[: cut % (len(packet) - 4)] + packet * 3
    found = [each for at in range(0, len(data), size) for each in reader.feed(data[at : at + size])]
    assert found == [expected] * 3 and len(reader.pending) < 8


@pytest.mark.parametrize(("parser", "packet"), PARSERS[:2], ids=["opencr", "roomba"])
def test_no_flipped_bit_passes_a_checksum(parser, packet):
    number = int.from_bytes(packet)
    assert not any(parser(Counter()).feed((number ^ 1 << bit).to_bytes(len(packet))) for bit in range(8 * len(packet)))


@quick
@given(st.lists(st.sampled_from([b"\xff", b"\xfd", b"\x00", b"\xff\xff\xfd"]), max_size=30).map(b"".join))
def test_stuffing_keeps_the_header_out_of_a_packet(parameters):
    packet = opencr_wire.encode(3, parameters)
    assert packet[:-2].count(opencr_wire.HEADER) == 1
    assert opencr_wire.DynamixelParser(Counter()).feed(packet) == [(3, parameters)]


@quick
@given(st.binary(min_size=opencr_wire.STATE_BYTES, max_size=opencr_wire.STATE_BYTES))
def test_any_control_table_decodes(data):
    yaw = opencr_wire.decode_state(data).yaw
    assert yaw is None or abs(yaw) < 3.15


@quick
@given(st.lists(st.builds(i2c.Transfer, st.binary(max_size=5), st.integers(0, 4)), max_size=5), st.integers(0, 40))
def test_i2c_transfers_survive_a_split(transfers, at):
    data = i2c.encode_transfers(*transfers)
    first, rest = i2c.split_transfers(data[:at])
    assert first + i2c.split_transfers(rest + data[at:])[0] == transfers


@quick
@given(st.text("DR -0123456789x", max_size=20).map(str.encode))
def test_no_line_sets_a_pin_beyond_its_range(line):
    assert all(0 <= duty <= 1 for duty in pin_wire.decode_duties(line, 2)) and len(pin_wire.decode_duties(line, 2)) == 2
    assert (report := pin_wire.decode_report(line)) is None or pin_wire.decode_report(
        pin_wire.encode_report(report)[:-1]
    ) == report


def test_quadrature_counts_each_edge_and_notices_a_lost_one():
    counter = pin_wire.Quadrature(False, False)
    for is_a, rising in [(False, True), (True, True), (False, False), (True, False), (True, True), (True, True)]:
        counter.edge(is_a, rising)
    assert (counter.count, counter.lost) == (3, 1)


@pytest.mark.parametrize(
    "robot",
    [("turtlebot3",), ("roomba",), ("waveshare",), ("waveshare", "emulation.waveshare_firmware=general")],
    ids=str,
)
def test_its_question_makes_each_board_known_and_moves_nothing(robot):
    with devices(*robot, only=["sensors"]) as sim:
        row, said = rows_of("base")[sim.robot.settings.base.driver], []
        wire = tap(sim.rig, "base")
        wire.tamper = lambda data: said.append(data) or data
        for other in rows_of("base").values():  # as `init` asks them
            wire.receive(other.question, sim.bus.now_ns)
            sim.run(0.5)
            if other is row:
                break
        assert recognise(b"".join(said)).value == row.name and sim.robot.wheel_travel == (0, 0, 0)
