"""From the last byte of a lidar turn that shows an obstacle to the gate's stop on the base's wire, live.

The whole stack explores the office, whose corridor is a loop, through pseudo-terminals that this process serves.
Whenever the robot is at speed, the end of each turn is rewritten to show something 3 cm before its nose, until the
robot stops. Both times are taken at the devices' ends: just before the bytes that end the first such turn are written,
and just after the stop has been read. So a turn that the driver drops counts as a delay of 100 ms.
A second run has a busy loop on each core, at the usual priority, and the stalling disk of `stall.c`.
"""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bridges.devices.bases.arduino import STOP
from bridges.sim.worlds import choose_start, load_world
from protocol.clock import MILLISECOND, now_ns
from protocol.config.loader import load_settings
from protocol.messages import Heartbeat
from tests.benchmarks.figure import Figure
from tests.support.devices import plugged_in, port_options
from tests.support.live import live_run

NODE = np.dtype([("flags", "u1"), ("angle", "<u2"), ("quarter_mm", "<u2")])
PHANTOM_MM, PHANTOM_FROM_DEG = 150, 350
REST_NS = 600 * MILLISECOND
LOOP_COUNTS = ("loop_searches", "loop_closures")


class Prankster:
    """`stops` holds, for each phantom, when its turn ended and when the stop came."""

    def __init__(self, rig):
        self.stops = []
        self._robot, self._base = rig.robot, rig.emulators["base"].device
        self._degrees, self._ended_ns = 0.0, None
        self._armed = self._shown = self._driving = False
        rig.emulators["lidar"].tamper = self._from_lidar
        rig.emulators["base"].receive = self._to_base

    def _from_lidar(self, data):
        if len(data) < 10 * NODE.itemsize or len(data) % NODE.itemsize:
            return data
        nodes = np.frombuffer(bytearray(data), NODE)
        degrees = (nodes["angle"] >> 1) / 64
        ends_turn, self._degrees = degrees.min() < self._degrees, degrees[-1]
        if self._armed:
            phantom = degrees >= PHANTOM_FROM_DEG
            nodes["quarter_mm"][phantom], self._shown = 4 * PHANTOM_MM, self._shown or phantom.any()
        if ends_turn and self._shown and self._ended_ns is None:
            self._ended_ns = now_ns() if self._driving else None
            self._armed = self._shown = self._driving
        elif ends_turn and not self._armed and self._robot.velocity[0] > 0.2:
            self._armed = not self.stops or now_ns() - self.stops[-1][1] > REST_NS
        return nodes.tobytes()

    def _to_base(self, data, time_ns):
        if STOP in data and self._ended_ns is not None:
            self.stops.append((self._ended_ns, now_ns()))
            self._ended_ns, self._armed, self._shown = None, False, False
        if b"m " in data:
            # A robot that is already stopping, or turning on the spot, needs no stop.
            self._driving = sum(map(int, data.rpartition(b"m ")[2].split()[:2])) > 10
        self._base.receive(data, time_ns)


def watch_loops(run, seconds):
    """The spans between two heartbeats of the mapper in which it searched for loops, and how many it closed."""
    spans, counts, last_ns, end = [], [0, 0], now_ns(), time.monotonic() + seconds
    with run.robot.subscribe(Heartbeat) as beats:
        while time.monotonic() < end and run.process.poll() is None:
            time.sleep(0.25)
            for _, beat in beats.drain():
                if beat.body.process == "mapper":
                    before, counts = counts, [beat.body.counts.get(name, 0) for name in LOOP_COUNTS]
                    spans += [(last_ns, beat.time_ns)] * (counts != before)
                    last_ns = beat.time_ns
    return spans, counts[1]


def percentile(name, stops, note=""):
    delays = np.array([(stop_ns - ended_ns) / MILLISECOND for ended_ns, stop_ns in stops] or [np.nan])
    note = f"{len(stops)} stops, median {np.median(delays):.1f} ms, worst {delays.max():.1f} ms{note}"
    return Figure(f"{name}: 99th percentile", np.percentile(delays, 99), "ms", at_most=20, note=note)


@contextmanager
def hardship(folder):
    """Gives the environment for a robot whose disk stalls, and keeps every core busy meanwhile."""
    library = folder / "stall.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("stall.c"), "-ldl"], check=True)
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count())]
    usual = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(PermissionError):  # real devices do not wait for the CPU
        os.setpriority(os.PRIO_PROCESS, 0, -15)
    try:
        yield {"LD_PRELOAD": str(library), "STALLED_FOLDER": str(folder / "run/")}
    finally:
        os.setpriority(os.PRIO_PROCESS, 0, usual)
        for loop in loops:
            loop.kill()
            loop.wait()


def explore(seconds, conditions):
    world = load_world("office")
    start = choose_start(world, load_settings("arduino").body.footprint, None)
    with (
        TemporaryDirectory() as folder,
        conditions(Path(folder)) as env,
        plugged_in("arduino", world=world, start=start) as (rig, paths),
    ):
        prankster, words = Prankster(rig), ("explore", "--robot", "arduino", *port_options(paths))
        prefix = "nice", "-n", -os.getpriority(os.PRIO_PROCESS, 0)
        with live_run(Path(folder, "run"), *words, env=env, prefix=prefix) as run:
            return *watch_loops(run, seconds), list(prankster.stops), rig.robot.contacts


def measure(quick):
    *_, stops, earlier_contacts = explore(40 if quick else 200, hardship)
    yield percentile("last lidar byte to stop, cores busy, disk stalling", stops)
    spans, closures, stops, contacts = explore(40 if quick else 300, lambda _: nullcontext())
    yield percentile("the same on a quiet machine", stops)
    in_loops = [stop for stop in stops if any(first <= stop[0] <= last for first, last in spans)]
    if in_loops or not quick:
        yield percentile("the same, within 0.5 s of loop closure's work", in_loops, f", {closures} loops closed")
    yield Figure("contacts", earlier_contacts + contacts, at_most=0)
