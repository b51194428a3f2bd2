"""YDLIDAR, LDROBOT, Neato and RPLIDAR bytes that no emulator of ours made, and an outside reader of our emulators."""

from collections import Counter
from itertools import islice
from unittest.mock import Mock

import numpy as np
import pytest
from lds2d import Lidar
from pytest import approx

from bridges.devices.detect.recognise import recognise
from bridges.devices.lidars import build_lidar, ldrobot, neato, ydlidar
from bridges.devices.lidars.capture import lidar_in, scans_in
from bridges.devices.lidars.models import MODELS
from protocol.clock import MILLISECOND
from protocol.config.loader import load_settings
from protocol.messages import LidarScan
from tests.support.devices import OFF_CENTRE, devices, tap, wall_errors
from tests.support.shared import shared

H = bytes.fromhex
LD_PACKET = H("54 2C 70 08 28 23 96 00 C8 F4 01 C8 E8 03 C8 40 1F C8 00 00 C8" + "E8 03 C8" * 7 + "4E 25 E8 03 6D")


def driver_of(model):
    return build_lidar(load_settings("arduino", [f"lidar.model={model}", "body.radius=0.05"]))


def decoded(model, data):
    """Clockwise degrees and millimetres of each return, after the model's correction."""
    driver = driver_of(model)
    degrees, metres, _ = driver.parser_type(Counter()).feed(data)
    degrees, metres = driver.correct(degrees[metres > 0], metres[metres > 0])
    return degrees % 360, metres * 1000


@pytest.mark.parametrize("model", ["x2", "x3", "x4", "x4pro"])
def test_x_series_vectors(model):
    degrees, mm = decoded(model, H("AA 55 00 04 01 05 81 06 5B 27 A0 0F 00 00 D1 07 00 7D"))
    assert degrees == approx([3.23, 6.47, 5.16], abs=0.01) and mm == approx([1000, 500.25, 8000])
    degrees, mm = decoded(model, H("AA 55 00 03 81 B3 81 00 F2 E7 58 02 58 02 58 02"))
    assert degrees == approx([359.28, 0.28, 1.28], abs=0.01) and mm == approx([150] * 3)


@pytest.mark.parametrize(
    ("kind", "start", "hz"),
    [
        (ydlidar.XSeriesParser, "AA 55 8D 01 01 00 01 00 27 54 00 00", 7.0),
        (ydlidar.TminiParser, "AA 55 79 01 01 00 01 00 D3 54 00 00 00", 6.0),
    ],
)
def test_a_start_packet_states_the_turn_rate(kind, start, hz):
    parser = kind(Counter())
    assert parser.feed(H(start)).tolist() == [[0], [0], [0]] and parser.turn_hz == hz


def test_tmini_vector_keeps_flagged_samples_and_skips_a_time_stamp():
    packet = H("AA 55 00 04 01 05 81 06 C5 27 C8 A0 0F 00 00 00 64 D2 07 32 03 7D")
    samples = ydlidar.TminiParser(Counter()).feed(H("AA 66 12 34 56 78 9A 00") + packet)
    assert samples == approx(np.array([[10, 11, 12, 13], [1, 0, 0.5, 8], [200, 0, 100, 50]]))


@pytest.mark.parametrize(
    ("model", "degrees", "mm"),
    [
        ("ld19", [90, 90.5, 91, 91.5], [150, 500, 1000, 8000]),
        ("ld14p", [90.40, 85.91, 85.31, 84.84], [150, 500, 1000, 8000]),
        ("lds02", [90.83, 86.04, 85.37, 84.85], [155, 507, 1010, 8060]),
    ],
)
def test_one_ldrobot_packet_as_each_vendor_reads_it(model, degrees, mm):
    found = decoded(model, LD_PACKET)
    assert found[0][:4] == approx(degrees, abs=0.011) and found[1][:4] == approx(mm, abs=1)


def test_ld14p_requests():
    assert (H("54 A0 04 00 00 00 00 5E"), H("54 A1 04 00 00 00 00 4A")) == (ldrobot.START, ldrobot.STOP)
    assert ldrobot.command(0xA2, 2160) == H("54 A2 04 70 08 00 00 A1")


def test_xv11_vectors():
    parser = neato.Xv11Parser(Counter())
    first = parser.feed(H("FA DA 43 4A 3D 02 29 01 34 02 20 01 2D 02 2C 01 24 02 36 01 DA 17"))
    assert first[:2] == approx(np.array([[232, 233, 234, 235], [0.573, 0.564, 0.557, 0.548]]))
    assert parser.rpm == approx(297, abs=0.5)
    second = parser.feed(H("FA AE 50 4A 02 80 00 00 CC 01 8A 01 C6 01 62 01 C8 41 1C 00 56 32"))
    assert second[:2] == approx(np.array([[56, 57, 58, 59], [0, 0.46, 0.454, 0.456]]))


@pytest.mark.parametrize(
    ("model", "start", "stop"),
    [
        ("a3", "A5 F0 02 94 02 C1", "A5 25 A5 F0 02 00 00 57"),
        ("s1", "A5 A8 02 58 02 55", "A5 25 A5 A8 02 00 00 0F"),
        ("s2", "A5 A8 02 58 02 55", "A5 25 A5 A8 02 00 00 0F"),
        ("x4", "A5 00 A5 65 A5 60", "A5 00 A5 65"),
        ("tmini", "A5 00 A5 65 A5 60", "A5 00 A5 65"),
        ("lds01", "62", "65"),
    ],
)
def test_starts_and_stops_with_the_vendors_requests(model, start, stop):
    with devices("arduino", f"lidar.model={model}", only=["sensors"]) as sim:
        wire = tap(sim.rig, "lidar")
        for action in sim.bus.nodes["sensors"].links["lidar"].driver.opened(0):
            sim.rig.act(action)
        assert sim.run(5, until=lambda: sim.seen[LidarScan]) and H(start) in wire.written()
        wire.heard.clear()
    assert wire.written() == H(stop)


@pytest.mark.parametrize(
    ("model", "asked", "answer"),
    [
        ("x4", "A5 90", "A5 5A 14 00 00 00 04 06"),
        ("x4", "A5 91", "A5 5A 03 00 00 00 06 00"),
        ("x4", "A5 92", "A5 5A 03 00 00 00 06 00"),
        ("x4", "A5 60", "A5 5A 05 00 00 40 81"),
        ("tmini", "A5 0D", "A5 5A 04 00 00 00 04 58 02 00 00"),
        ("tmini", "A5 0B", "A5 5A 04 00 00 00 04 BC 02 00 00"),
        ("s2", "A5 84 04 01 00 00 00 24", "A5 5A 08 00 00 00 20 01 00 00 00 58 02"),
        ("s2", "A5 84 04 79 00 00 00 5C", "A5 5A 08 00 00 00 20 79 00 00 00 00 00 00 00"),
    ],
)
def test_emulators_answer_the_vendors_queries(model, asked, answer):
    with devices("arduino", f"lidar.model={model}", only=["uart"]) as sim:
        sim.rig.emulators["lidar"].receive(H(asked), 0)
        assert sim.rig.emulators["lidar"].advance(0).startswith(H(answer))


def test_the_real_tmini_packets_decode():
    data = shared("data/captures/tmini_pro_two_packets.bin").read_bytes()
    samples = ydlidar.TminiParser(counts := Counter()).feed(data)
    assert samples.shape[1] == 79 and not counts and recognise(data).value == "tmini"


def test_the_real_xv11_recording_gives_scans_of_its_box():
    data, driver, scans = shared("data/captures/xv11_hand_in_box.bin").read_bytes(), driver_of("xv11"), []
    for step, at in enumerate(range(0, len(data), 98), 1):  # its byte rate at 297 rpm
        outputs = driver.receive(data[at : at + 98], step * 10 * MILLISECOND)
        scans += [output for output in outputs if isinstance(output, LidarScan)]
    assert lidar_in(data) == "xv11" and len(scans) > 110 and "rpm" in driver.complaint
    assert all(355 < scan.ranges.size <= 360 and 0.3 < np.nanmedian(scan.ranges) < 0.7 for scan in scans)


def stream_of(model, seconds=5):
    with devices("arduino", f"lidar.model={model}", only=["sensors"]) as sim:
        said = bytearray()
        tap(sim.rig, "lidar").tamper = lambda data: said.extend(data) or data
        sim.run(seconds)
    return bytes(said)


@pytest.mark.parametrize("model", MODELS)
def test_a_raw_capture_from_mid_stream_is_recognised_and_decoded(model):
    data = stream_of(model)[1001:]
    scans = list(scans_in([data], lidar_in(data), load_settings(), Counter()))
    assert len(scans) >= 15 and wall_errors(scans[-1].points(), OFF_CENTRE).max() < 0.08


LDS2D_NAMES = {
    **{model: f"YDLIDAR-{model}" for model in ("x2", "x3", "x4")},
    "x4pro": "YDLIDAR-X4-PRO",
    "xv11": "XV11",
    "lds01": "LDS01",
    "ld06": "LD06",
    "ld19": "LD19",
    "ld14p": "LD14P",
}


@pytest.mark.parametrize("model", LDS2D_NAMES)
def test_lds2d_reads_the_room_from_our_emulator(model):
    data = stream_of(model, 3)
    port = Mock(read=Mock(side_effect=[data[at : at + 256] for at in range(len(data) // 2, len(data), 256)]))
    lidar = Lidar.open(LDS2D_NAMES[model], transport=port, **({"motor": Mock()} if model == "xv11" else {}))
    degrees, metres = np.array([(p.angle_deg, p.dist_mm / 1000) for p in islice(lidar.points(), 1000) if p.valid]).T
    if model in ("ld14p", "lds01"):  # it leaves out the vendors' corrections, which the vectors check
        degrees, metres = driver_of(model).correct(degrees, metres)
    points = metres[:, None] * np.column_stack([np.cos(np.radians(degrees)), -np.sin(np.radians(degrees))])
    assert metres.size > 800 and wall_errors(points, OFF_CENTRE).max() < 0.08
