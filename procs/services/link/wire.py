"""The encrypted connection: the robot listens, and the laptop calls."""

import contextlib
import socket
from collections import Counter

import msgspec
import zmq
import zmq.utils.z85
import zstandard

from procs.services.link.keys import Keys
from protocol.bus import open_socket
from protocol.clock import SECOND, now_ns
from protocol.codec import MAX_MESSAGE_BYTES
from protocol.errors import InputError

LINK_VERSION = 1
MAX_PACKET_BYTES = 2 * MAX_MESSAGE_BYTES
QUEUE_LENGTH = 200
# TCP itself would wait ever longer between its attempts, so a silent connection is replaced.
REDIAL_NS = 3 * SECOND
_HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Packet(msgspec.Struct, frozen=True, omit_defaults=True):
    """`echo_ns` is the receiver's own clock as the sender last heard it, so its age shows with no common time."""

    version: int
    run_id: str = ""  # empty asks the robot for its run
    clock_ns: int = 0
    echo_ns: int = 0
    wanted: list[bytes] = []  # the prefixes that the sender's side subscribes to
    frames: list[bytes] = []
    results: dict[str, bytes] | None = None  # the laptop's files, at its end
    ending: bool = False
    has_results: bool = False
    spec: bytes = b""  # the robot's run, as JSON


class Wire:
    """`sockets` are to be polled. Sending never blocks, and what cannot be sent or read is counted."""

    sockets: list[zmq.Socket[bytes]]

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._compressor, self._decompressor = zstandard.ZstdCompressor(level=1), zstandard.ZstdDecompressor()

    def receive(self) -> list[tuple[list[bytes], Packet]]:
        """Each packet, with the route by which to answer it."""
        received = []
        with contextlib.suppress(zmq.Again):
            for _ in range(QUEUE_LENGTH):
                *route, data = self.sockets[0].recv_multipart(zmq.NOBLOCK)
                if packet := self._decode(data):
                    received.append((route[:1], packet))
        return received

    def send(self, route: list[bytes], packet: Packet) -> None:
        data = self._compressor.compress(msgspec.msgpack.encode(packet))
        try:
            self.sockets[0].send_multipart([*route, data], zmq.NOBLOCK)
        except zmq.ZMQError:
            self._counts["dropped_offline"] += len(packet.frames)

    def close(self) -> None:
        for each in self.sockets:
            each.close()

    def _decode(self, data: bytes) -> Packet | None:
        try:
            if not 0 <= zstandard.frame_content_size(data) <= MAX_PACKET_BYTES:
                self._counts["oversized"] += 1
                return None
            return msgspec.msgpack.decode(self._decompressor.decompress(data), type=Packet)
        except (zstandard.ZstdError, ValueError, RecursionError):
            self._counts["malformed"] += 1
            return None


class RobotWire(Wire):
    def __init__(self, address: str, keys: Keys, counts: Counter[str]) -> None:
        super().__init__(counts)
        self._laptop_key = zmq.utils.z85.decode(zmq.curve_public(keys.laptop.encode()))
        # CURVE alone would admit any client that knows the robot's public key. ZeroMQ asks this socket first.
        gate = open_socket(zmq.REP)
        gate.linger = 0
        gate.bind("inproc://zeromq.zap.01")
        listener = _socket(zmq.ROUTER, address)
        listener.curve_secretkey, listener.curve_server, listener.zap_domain = keys.robot.encode(), True, b"link"
        listener.router_mandatory = 1
        self.sockets = [listener, gate, listener.get_monitor_socket(_HANDSHAKE_FAILURES)]
        try:
            listener.bind(f"tcp://{_numeric(address)}")
        except (zmq.ZMQError, OSError) as error:
            self.close()
            raise InputError(f"supervisor.link: cannot listen on {address}: {error.strerror}") from None

    def receive(self) -> list[tuple[list[bytes], Packet]]:
        _, gate, monitor = self.sockets
        while gate.poll(0):
            version, request, _, _, _, mechanism, *credentials = gate.recv_multipart()
            admitted = mechanism == b"CURVE" and credentials == [self._laptop_key]
            gate.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        for _ in range(QUEUE_LENGTH):
            if not monitor.poll(0):
                break
            monitor.recv_multipart()
            self._counts["refused_peers"] += 1
        return super().receive()


class LaptopWire(Wire):
    def __init__(self, address: str, keys: Keys, counts: Counter[str]) -> None:
        super().__init__(counts)
        self._address, self._keys = address, keys
        self._dial()

    def receive(self) -> list[tuple[list[bytes], Packet]]:
        if received := super().receive():
            self._heard_ns = now_ns()
        elif now_ns() - self._heard_ns > REDIAL_NS:
            self.close()
            self._dial()
        return received

    def _dial(self) -> None:
        caller = _socket(zmq.DEALER, self._address)
        secret = self._keys.laptop.encode()
        caller.curve_secretkey, caller.curve_publickey = secret, zmq.curve_public(secret)
        caller.curve_serverkey = zmq.curve_public(self._keys.robot.encode())
        caller.immediate, caller.connect_timeout, caller.reconnect_ivl = 1, 1000, 250
        caller.connect(f"tcp://{self._address}")
        self.sockets, self._heard_ns = [caller], now_ns()


def _socket(kind: int, address: str) -> zmq.Socket[bytes]:
    made = open_socket(kind)
    made.hwm, made.linger, made.maxmsgsize, made.handshake_ivl = QUEUE_LENGTH, 0, MAX_PACKET_BYTES, 3000
    made.ipv6 = address.startswith("[")
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl, made.tcp_keepalive_cnt = 1, 5, 2, 3
    return made


def _numeric(address: str) -> str:
    """ZeroMQ binds to numbers, not to host names."""
    host, _, port = address.rpartition(":")
    return address if host.startswith("[") else f"{socket.gethostbyname(host)}:{port}"
