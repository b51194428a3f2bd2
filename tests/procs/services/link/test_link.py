"""Who may use the link between two hosts, tried on a listener of the test's own."""

import stat
from collections import Counter
from contextlib import closing

import msgspec
import pytest
import zmq

from procs.services.link.keys import read_keys, read_or_make_keys
from procs.services.link.wire import LINK_VERSION, LaptopWire, Packet, RobotWire
from protocol.errors import InputError
from tests.support.live import wait_for

HELLO = Packet(LINK_VERSION, "run", frames=[b"an order"])


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    keys, counts = read_or_make_keys(tmp_path_factory.mktemp("keys") / "link.key"), Counter()
    with closing(RobotWire("127.0.0.1:0", keys, counts)) as robot:
        yield robot, robot.sockets[0].last_endpoint.decode().removeprefix("tcp://"), keys, counts


def test_a_peer_with_the_key_is_heard_and_answered(link):
    robot, address, keys, counts = link
    with closing(LaptopWire(address, keys, Counter())) as laptop:
        route, packet = wait_for(lambda: laptop.send([], HELLO) or robot.receive())[0]
        robot.send(route, Packet(LINK_VERSION, "answer"))
        assert (packet, wait_for(laptop.receive)[0][1].run_id) == (HELLO, "answer")
        laptop.sockets[0].send(b"garbage")
        wait_for(lambda: robot.receive() is None or counts["malformed"] + counts["oversized"])


@pytest.mark.parametrize("has", ["no key", "another key", "only the robot's public key"])
def test_a_peer_without_the_key_can_neither_read_nor_command(link, tmp_path, has):
    robot, address, keys, counts = link
    other, before = read_or_make_keys(tmp_path / "other.key"), counts["refused_peers"]
    known = msgspec.structs.replace(other, robot=keys.robot) if "public" in has else other
    with closing(LaptopWire(address, known, Counter())) as peer:
        if has == "no key":
            peer.close()
            peer.sockets = [zmq.Context.instance().socket(zmq.DEALER)]
            peer.sockets[0].linger = 0
            peer.sockets[0].connect(f"tcp://{address}")

        def refused():
            peer.send([], HELLO)
            assert not robot.receive()
            assert not peer.sockets[0].poll(10)
            return counts["refused_peers"] > before

        wait_for(refused)
        for _ in range(10):
            refused()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_key_file_is_private_and_survives_an_editor(tmp_path, encoding):
    keys = read_or_make_keys(tmp_path / "link.key")
    assert stat.S_IMODE((tmp_path / "link.key").stat().st_mode) == 0o600
    (tmp_path / "copy").write_text((tmp_path / "link.key").read_text(), encoding, newline="\r\n")
    assert read_keys(tmp_path / "copy") == keys
    (tmp_path / "copy").write_text('{"version": 1, "robot": "short", "laptop": "short"}')
    with pytest.raises(InputError, match="not a link key"):
        read_keys(tmp_path / "copy")
