"""Whatever the chunking, noise or loss, no parser raises or grows without bound, and each realigns."""

import pickle
import random
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridges.devices.bases import build_base, turbopi_wire
from bridges.devices.detect.recognise import recognise
from bridges.devices.imus import bno08x
from bridges.devices.lidars import ldrobot, neato, rplidar_wire, ydlidar
from bridges.devices.open_link import codec as open_link
from bridges.devices.registry import build_sensors
from bridges.devices.transport.framing import LineSplitter
from protocol.clock import MILLISECOND
from protocol.config.loader import load_settings
from tests.support.devices import devices, drive, tap

MOST_PENDING_BYTES = 1024
TAIL = 0.25  # the share of a stream that is left undamaged


def rplidar_stream():
    index = np.arange(400)
    return rplidar_wire.encode_nodes(
        (300 + 0.72 * index) % 360, 1 + np.sin(index / 40) ** 2, index * 0 + 47, index == 82
    )


def ldrobot_stream():
    packets = np.zeros(40, ldrobot.PACKET)
    packets["header"], packets["first"] = ldrobot.HEADER, np.arange(40) * 864
    packets["last"], packets["points"]["mm"] = packets["first"] + 792, 0x2C54
    return b"".join(packet.tobytes()[:-1] + bytes([ldrobot.crc8(packet.tobytes()[:-1])]) for packet in packets)


def ydlidar_stream(sample):
    stream = b""
    for number, count in enumerate([1, 40, 40, 33, 40, 7] * 6):
        fields = ydlidar.HEADER, count == 1, count, 1200 * number + 1, 1200 * number + 30 * count - 29
        checksum = ydlidar.checksum(ydlidar.PREFIX.pack(*fields, 0), sample * count, len(sample))
        stream += ydlidar.PREFIX.pack(*fields, checksum) + sample * count
    return stream


def neato_stream(parser):
    packets = np.zeros(60, parser.packet)
    packets["header"], packets["index"], packets["speed"] = neato.HEADER, 0xA0 + np.arange(60), 19200
    packets["points"]["word"], packets["points"]["strength"] = 0x03FA, 0xA1FA
    packets["check"] = neato.checksums(packets.view(np.uint8).reshape(60, -1))
    return packets.tobytes()


# Each stream has its own header inside its payloads.
STREAMS = {
    "rplidar": (rplidar_wire.NodeParser, rplidar_stream()),
    "ldrobot": (ldrobot.PacketParser, ldrobot_stream()),
    "x series": (ydlidar.XSeriesParser, ydlidar_stream(ydlidar.HEADER)),
    "tmini": (ydlidar.TminiParser, ydlidar_stream(b"\xc8" + ydlidar.HEADER)),
    "xv11": (neato.Xv11Parser, neato_stream(neato.Xv11Parser)),
    "lds01": (neato.Lds01Parser, neato_stream(neato.Lds01Parser)),
    "bno08x": (bno08x.RvcParser, b"".join(bno08x.encode(bno08x.RvcFrame(n, n, -21846)) for n in range(120, 220))),
    "turbopi": (turbopi_wire.FrameParser, b"".join(turbopi_wire.encode(7, b"\xaa\x55%d" % n * 5) for n in range(70))),
    "lines": (lambda _: LineSplitter(), b"".join(b"%d %d\r\n" % (n, -n) for n in range(200))),
}
each_stream = pytest.mark.parametrize("name", STREAMS)
chunkings = st.lists(st.integers(1, 400), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 15 * len(sizes))
wounds = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 60), st.binary(max_size=80)), max_size=6)
quick = settings(max_examples=20)


def parse(name, data, sizes=(10**6,)):
    parser, found, at, turn = STREAMS[name][0](Counter()), [], 0, 0
    while at < len(data):
        size = sizes[turn % len(sizes)]
        items = parser.feed(data[at : at + size])
        found += items.T.tolist() if isinstance(items, np.ndarray) else items
        at, turn = at + size, turn + 1
        assert len(parser.pending) <= MOST_PENDING_BYTES
    return found


def damage(data, wounds):
    for place, lost, noise in wounds:
        at = int(place * len(data))
        data = data[:at] + noise + data[at + lost :]
    return data


@each_stream
def test_one_byte_at_a_time_reads_the_same(name):
    data = STREAMS[name][1]
    assert len(whole := parse(name, data)) >= 70 and parse(name, data, [1]) == whole


@each_stream
@quick
@given(sizes=chunkings)
def test_chunking_changes_nothing(name, sizes):
    assert parse(name, STREAMS[name][1], sizes) == parse(name, STREAMS[name][1])


@each_stream
@quick
@given(sizes=chunkings, wounds=wounds)
def test_realigns_after_noise_and_loss(name, sizes, wounds):
    data = STREAMS[name][1]
    cut, clean = int(len(data) * (1 - TAIL)), parse(name, data)
    last = int(len(clean) * TAIL / 4)
    assert parse(name, damage(data[:cut], wounds) + data[cut:], sizes)[-last:] == clean[-last:]


@pytest.mark.parametrize("name", ["rplidar", "ldrobot", "x series", "tmini", "xv11", "lds01", "turbopi"])
def test_noise_alone_gives_nothing(name):
    assert parse(name, random.Random(1).randbytes(50_000), [4096]) == []


@each_stream
@pytest.mark.parametrize("pattern", [b"\0", b"\xaa", b"\xaa\x55\x03\xff", b"\x54\x2c", b"\xbd\x01\x00\xa0\x0f"])
def test_endless_repetition_is_bounded(name, pattern):
    assert len(parse(name, pattern * 3000, [1000])) <= 3000 // 19


def test_a_lost_byte_puts_no_false_sample_into_an_rplidar_scan():
    data = STREAMS["rplidar"][1]
    clean = {tuple(sample) for sample in parse("rplidar", data)}
    for at in range(500, 800):
        samples = parse("rplidar", data[:at] + data[at + 1 :])
        assert len(samples) > 390 and {tuple(sample) for sample in samples} <= clean


DRIVERS = {
    "c1": ("lidar", "arduino"),
    "ld19": ("lidar", "arduino", "lidar.model=ld19"),
    "x4": ("lidar", "arduino", "lidar.model=x4"),
    "xv11": ("lidar", "arduino", "lidar.model=xv11"),
    "lds01": ("lidar", "arduino", "lidar.model=lds01"),
    "mpu6050": ("imu", "arduino", "imu.model=mpu6050"),
    "arduino": ("base", "arduino"),
    "turbopi": ("base", "turbopi"),
    "car": ("base", "car"),
    "bno08x": ("imu", "arduino", "imu.model=bno08x"),
    "pico": ("imu", "arduino", "imu.model=open-link"),
    "sonar": ("sonar", "turbopi", "sonar.enabled=true"),
}


@pytest.mark.parametrize("name", DRIVERS)
def test_a_driver_outlives_a_storm_on_its_wire(name):
    port, *robot = DRIVERS[name]
    rng = random.Random(2)

    def storm(data):
        return damage(data, [(rng.random(), rng.randrange(9), rng.randbytes(rng.randrange(9))) for _ in range(3)])

    with devices(*robot) as sim:
        link = sim.bus.nodes["uart" if port == "base" else "sensors"].links[port]
        wire = tap(sim.rig, port)
        sim.run(3)
        wire.tamper = storm
        drive(sim, 2, forward=0.1, turn=0.3)
        wire.tamper = lambda _: rng.randbytes(1000)
        sim.run(1.5)
        assert len(pickle.dumps(link.driver)) < 60_000
        wire.tamper, calm_ns = bytes, sim.bus.now_ns
        assert sim.run(8, until=lambda: link.healthy and link.driver.heard_ns > calm_ns)


numbers = st.integers(-(2**30) + 1, 2**30 - 1).map(lambda milli: milli / 1000)
board_ms = st.integers(0, 2**30 - 1)
link_lines = st.one_of(
    st.builds(open_link.Wheels, board_ms, st.lists(numbers, min_size=1, max_size=4).map(tuple)),
    st.builds(open_link.Heading, board_ms, numbers),
    st.builds(open_link.Ranges, board_ms, numbers, numbers, st.lists(numbers, max_size=4).map(tuple)),
    st.builds(open_link.Supply, numbers),
).map(open_link.encode)
board_frames = st.builds(
    turbopi_wire.encode, st.integers(0, 12), st.binary(min_size=24, max_size=24) | st.binary(max_size=4)
)
robot_settings = cache(lambda robot, *overrides: load_settings(robot, overrides))


@pytest.mark.parametrize("robot", [("car",), ("turbopi",), ("turbopi", "base.driver=open-link", "lidar.model=none")])
@quick
@given(st.lists(link_lines | board_frames, max_size=8))
def test_well_framed_nonsense_never_raises(robot, chunks):
    settings = robot_settings(*robot)
    for driver in (build_base(settings), *build_sensors(settings)):
        driver.opened(0)
        for step, chunk in enumerate(chunks, 1):
            assert len(driver.receive(chunk, step * 50 * MILLISECOND)) <= 4


def test_noise_is_recognised_as_no_device():
    assert not any(recognise(random.Random(seed).randbytes(4096)) for seed in range(20))
