"""Real port I/O, on pseudo-terminals."""

import os
import select
import time
import tty
from collections import Counter
from contextlib import closing

import pytest

from bridges.devices.transport import ports as open_ports
from bridges.devices.transport.ports import OpenPorts
from protocol.clock import SECOND, now_ns
from protocol.ports import Port, PortClosed, PortData, PortOpened, PortRest, PortWrite
from tests.support.live import wait_for


class Bench:
    def __init__(self, path):
        self.path, self.counts, self.wakes = path, Counter(), 0
        self.ports = OpenPorts([Port("base", str(path), 57600, farewell=b"stop")], self.counts)

    def plug(self):
        self.device, host = os.openpty()
        tty.setraw(host)
        self.path.symlink_to(os.ttyname(host))
        os.close(host)

    def unplug(self):
        self.path.unlink()
        os.close(self.device)

    def step(self):
        descriptors, due_ns = self.ports.waiting(now_ns())
        self.wakes += 1
        return self.ports.poll(select.select(descriptors, [], [], max(0, due_ns - now_ns()) / SECOND)[0])[0]

    def events(self):
        return wait_for(self.step, step=0)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(open_ports, "STALE_NS", 60 * SECOND)
    bench = Bench(tmp_path / "port")
    bench.plug()
    assert bench.events() == [PortOpened("base")]
    yield bench
    bench.ports.close()
    bench.unplug()


def test_an_unplugged_port_is_noticed_waited_for_quietly_and_reopened(bench):
    bench.unplug()
    assert isinstance(bench.events()[0], PortClosed)
    assert bench.events() == [PortClosed("base", "No such file or directory")]
    bench.wakes, until = 0, time.monotonic() + 0.5
    while time.monotonic() < until:
        assert not bench.step()
    assert bench.wakes < 25
    bench.plug()
    assert bench.events() == [PortOpened("base")]
    os.write(bench.device, b"hello")
    assert bench.events() == [PortData("base", b"hello")]


def test_bytes_that_waited_through_a_stall_are_not_given_as_new(bench, monkeypatch):
    os.write(bench.device, b"old")
    time.sleep(0.05)
    monkeypatch.setattr(open_ports, "now_ns", lambda: now_ns() + 61 * SECOND)
    assert bench.step() == []
    os.write(bench.device, b"new")
    descriptors, _ = bench.ports.waiting(now_ns() + 62 * SECOND)
    assert bench.ports.poll(select.select(descriptors, [], [], 60)[0])[0] == [PortData("base", b"new")]
    assert bench.counts["stale_reads"] == 1


def test_a_second_owner_is_refused(bench):
    with closing(OpenPorts([Port("base", str(bench.path), 57600)], Counter())) as second:
        assert second.poll([])[0] == [PortClosed("base", "another program has it open")]


def test_a_device_that_takes_nothing_does_not_block_and_closing_says_farewell(bench):
    for _ in range(5000):
        bench.ports.act(PortWrite("base", b"go " * 20))
    assert bench.counts["dropped_writes"]
    while select.select([bench.device], [], [], 0.05)[0]:
        os.read(bench.device, 65536)
    bench.ports.close()
    assert os.read(bench.device, 65536).endswith(b"stop")


def test_an_i2c_write_is_followed_by_its_reply(tmp_path, monkeypatch):
    """A file stands in for the bus: the write takes its first byte, and the read the next two."""
    (tmp_path / "i2c-1").write_bytes(b"?\x2c\x01 and more")
    selected = []
    monkeypatch.setattr("fcntl.ioctl", lambda _, request, address: selected.append((request, address)))
    port = Port("sonar", str(tmp_path / "i2c-1"), 0, i2c_address=0x77, reply_bytes=2)
    with closing(OpenPorts([port], Counter())) as ports:
        assert ports.poll([])[0] == [PortOpened("sonar")]
        ports.act(PortWrite("sonar", b"\0"))
        assert ports.poll([])[0] == [PortData("sonar", b"\x2c\x01")]
    assert selected == [(0x0703, 0x77)]


def test_a_resting_port_is_not_waited_on_and_loses_nothing(bench):
    os.write(bench.device, b"first")
    assert bench.events() == [PortData("base", b"first")]
    bench.ports.rest(PortRest("base", now_ns() + 3600 * SECOND))
    descriptors, due_ns = bench.ports.waiting(now_ns())
    assert not descriptors
    assert due_ns < now_ns() + SECOND
    os.write(bench.device, b"second")
    assert bench.events() == [PortData("base", b"second")]


def test_a_discarding_port_is_not_watched_and_its_old_bytes_never_arrive(bench):
    bench.ports.rest(PortRest("base", 0, discard=True))
    os.write(bench.device, b"old")
    assert bench.ports.waiting(0) == ([], SECOND)
    bench.ports.rest(PortRest("base", 0))
    os.write(bench.device, b"new")
    assert bench.events() == [PortData("base", b"new")] and not bench.counts
