"""One scan from one process to another, beside bare pyzmq with msgpack.

Both ways take turns within one run. The time is from before encoding to after decoding into arrays.
"""

import multiprocessing
import select
import statistics
import tempfile
import time
from pathlib import Path

import msgpack
import numpy as np
import zmq

from protocol.address import Address
from protocol.bus import Publisher, Subscriber
from protocol.clock import now_ns
from protocol.messages import LidarScan
from tests.benchmarks.figure import Figure

BEAMS = 500
ARRAYS = {"angles": np.float32, "ranges": np.float32, "qualities": np.uint8, "offsets": np.float32}
GAP_S = 0.002


def read_ours(address, results):
    """As the live runner reads."""
    subscriber, delays = Subscriber(address, [LidarScan]), []
    poller = select.poll()
    poller.register(subscriber.socket.fileno(), select.POLLIN)
    results.send("ready")
    while True:
        poller.poll(-1 if subscriber.is_drained else 0)
        for _, envelope in subscriber.drain(skip=True, eager=True):
            if not envelope.body.time_ns:
                return results.send(delays)
            delays.append(now_ns() - envelope.body.time_ns)


def read_bare(address, results):
    socket, delays = zmq.Context().socket(zmq.SUB), []
    socket.subscribe(b"")
    socket.connect(address.endpoint("bare"))
    results.send("ready")
    while True:
        scan = msgpack.unpackb(socket.recv())
        scan |= {name: np.frombuffer(scan[name], dtype) for name, dtype in ARRAYS.items()}
        if not scan["time_ns"]:
            return results.send(delays)
        delays.append(now_ns() - scan["time_ns"])


def measure(quick):
    rng = np.random.default_rng(0)
    arrays = {name: rng.uniform(0, 6, BEAMS).astype(dtype) for name, dtype in ARRAYS.items()}
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, zmq.Context() as bare_context:
        address = Address("bench", Path(folder))
        publisher, bare = Publisher(address, "sensors"), bare_context.socket(zmq.PUB)
        bare.bind(address.endpoint("bare"))
        pipes = []
        for reader in (read_ours, read_bare):
            ours, theirs = context.Pipe()
            context.Process(target=reader, args=(address, theirs), daemon=True).start()
            ours.recv()
            pipes.append(ours)
        time.sleep(0.5)
        for left in reversed(range(500 if quick else 3000)):
            publisher.publish(LidarScan(now_ns() * bool(left), **arrays, range_max=12.0))
            time.sleep(GAP_S)
            scan = {"time_ns": now_ns() * bool(left), "range_max": 12.0}
            bare.send(msgpack.packb(scan | {name: array.tobytes() for name, array in arrays.items()}))
            time.sleep(GAP_S)
        ours_us, bare_us = (statistics.median(pipe.recv()) / 1000 for pipe in pipes)
        publisher.close()
        bare.close()
    note = f"{ours_us:.0f} us against {bare_us:.0f} us"
    yield Figure("one scan across the bus / bare pyzmq with msgpack, median", ours_us / bare_us, "x", 1.5, note=note)
