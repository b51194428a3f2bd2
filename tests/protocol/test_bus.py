"""The codec and the bus, over real sockets."""

import tempfile
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import codec
from protocol import messages as m
from protocol.address import ROOT_VARIABLE, Address, runtime_root
from protocol.bus import Publisher, Subscriber
from protocol.errors import InputError
from protocol.topics import BY_TYPE
from tests.support.live import wait_for


def scan(beams=500):
    ramp = np.linspace(0, 1, beams, dtype=np.float32)
    return m.LidarScan(7, ramp, ramp + 1, np.ones(beams, np.uint8), -ramp, 12.0)


@pytest.fixture
def address():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Address("test", Path(folder))


@pytest.fixture
def uart(address):
    publisher = Publisher(address, "uart")
    yield publisher
    publisher.close()


def join(address, publisher, kind):
    subscriber = Subscriber(address, [kind], senders=["uart"])
    wait_for(lambda: publisher.greet() or codec.prefix(kind) in publisher.wanted, step=0.005)
    return subscriber


def test_any_msgpack_library_reads_a_frame():
    topic, _, packed = codec.encode(scan(3), "sensors", 5, 99).partition(b"\0")
    version, sender, sequence, time_ns, body = msgpack.unpackb(packed)
    assert (topic, version, sender, sequence, time_ns) == (b"scan", 1, "sensors", 5, 99)
    assert body["ranges"] == ["<f4", [3], np.float32([1, 1.5, 2]).tobytes()]


@given(st.data())
def test_a_damaged_frame_decodes_or_is_refused_by_name(data):
    message = data.draw(st.sampled_from([scan(4), m.Order("a", m.Goto(1, 2)), m.PathMessage(1, (m.Waypoint(0, 1),))]))
    frame = bytearray(codec.encode(message, "x", 1, 1))
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(frame)))
        frame[start : start + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=3))
    try:
        assert type(codec.decode(bytes(frame)).body) in BY_TYPE
    except codec.DecodeError as error:
        assert error.kind in ("malformed", "unknown_version")


@pytest.mark.parametrize(
    "array",
    [
        7,
        [],
        ["<f4", [9], b"1234"],
        ["|O", [1], bytes(8)],
        [[], [1], b""],
        ["<f4", "x", b""],
        ["<f4", [1], b""],
        ["<f4", [1], bytes(8)],
        ["<f4", [1], 4],
        ["<f4", [2**62, 8], b"1234"],
        ["<f4", None, b"1234"],
    ],
)
def test_a_false_array_is_malformed(array):
    body = msgpack.unpackb(codec.pack(scan(1))) | {"ranges": array}
    with pytest.raises(codec.DecodeError, match="malformed"):
        codec.decode(b"scan\0" + msgpack.packb([1, "x", 1, 1, body]))


def test_bad_frames_are_counted_and_the_next_one_arrives(address, uart):
    prefix = codec.prefix(m.Battery)
    with join(address, uart, m.Battery) as subscriber:
        for junk in (b"\xc1", bytes(codec.MAX_MESSAGE_BYTES), msgpack.packb([2, "uart", 1, 1, {}])):
            uart.socket.send(prefix + junk)
        uart.publish(m.Battery(7.5))
        assert subscriber.receive(60).body == m.Battery(7.5)
        assert subscriber.counts == {"malformed": 1, "oversized": 1, "unknown_version": 1}


def test_a_late_reader_gets_the_latched_value_and_an_early_one_gets_it_once(address, uart):
    uart.publish(m.Battery(7.5))
    with join(address, uart, m.Battery) as early, Subscriber(address, [m.Battery]) as late:
        assert wait_for(lambda: uart.greet() or late.receive(0.01)).body == m.Battery(7.5)
        uart.publish(m.Battery(7.4))
        assert [early.receive(60).body.volts for _ in range(2)] == [7.5, 7.4]


def test_a_reader_that_never_reads_holds_nobody_up_and_is_counted(address, uart):
    with Subscriber(address, [m.LidarScan], senders=["uart"]) as deaf, join(address, uart, m.LidarScan) as keen:
        wait_for(lambda: uart.publish(scan()) or (deaf.socket.poll(10) and keen.socket.poll(10)))
        while not uart.counts["stalled_readers"]:
            assert uart.sent < 20_000
            uart.publish(scan())
            assert keen.receive(60)
        assert not keen.counts
        wait_for(lambda: (uart.publish(scan()), deaf.drain(), deaf.counts["missed"])[-1], step=0.005)


def test_a_reader_that_is_behind_skips_only_skippable_topics(address, uart):
    uart.socket.bind("inproc://backlog")  # what is sent this way is waiting at once
    with Subscriber(address, [m.Battery, m.WheelState], senders=[]) as subscriber:
        subscriber.socket.connect("inproc://backlog")
        wait_for(lambda: uart.greet() or len(uart.wanted) == 2)
        for number in range(3):
            uart.publish(m.Battery(number))
            uart.publish(m.WheelState(number, 0, 0, 0))
        kept = [envelope.body for _, envelope in subscriber.drain(skip=True)]
    assert [each.volts for each in kept if isinstance(each, m.Battery)] == [2]
    assert (len(kept), subscriber.counts) == (4, {"skipped": 2})


def test_an_eager_reader_still_skips_a_backlog(address, uart):
    uart.socket.bind("inproc://eager")
    with Subscriber(address, [m.Battery], senders=[]) as subscriber:
        subscriber.socket.connect("inproc://eager")
        wait_for(lambda: uart.greet() or uart.wanted)
        for number in range(3):
            uart.publish_frame(uart.stamper.stamp(m.Battery(number), time_ns=number), m.Battery)
        assert [envelope.body.volts for _, envelope in subscriber.drain(skip=True, eager=True)] == [2]


def test_a_runtime_folder_that_is_a_link_or_too_deep_is_refused(tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(tmp_path)
    monkeypatch.setenv(ROOT_VARIABLE, str(tmp_path / "link"))
    with pytest.raises(InputError, match="not a folder of yours"):
        runtime_root()
    with pytest.raises(InputError, match="too long"):
        Address("test", tmp_path / ("x" * 100)).endpoint("uart")
