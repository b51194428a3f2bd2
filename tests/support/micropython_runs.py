"""The shipped firmware under a real MicroPython, with the micro:bit's heap."""

import math
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.maqueen.emulator import RECEIVE_RING, I2cBus
from protocol.clock import MILLISECOND

# The micro:bit has 64 kB too, but its pointers are half the size of this MicroPython's.
HEAP_BYTES = 64 * 1024
# $MICROPYTHON names a build to use. The one from PyPI serves those who have only Python.
_PROGRAM = [os.environ["MICROPYTHON"]] if os.environ.get("MICROPYTHON") else [sys.executable, "-m", "micropython_unix"]
MICROPYTHON = [*_PROGRAM, "-X", f"heapsize={HEAP_BYTES}"]
FILE_SYSTEM_CHUNKS = 160  # 24 KiB less a spare page, in chunks of 128 bytes that hold 126
BIT_NS = 10_000  # of I2C at 100 kHz

STATE_PROBE = """
import gc, tuning
from navigator import Navigator
def used():
    gc.collect()
    return gc.mem_alloc()
def driven():
    navigator = Navigator(tuning)
    for k in range(300):
        navigator.step(66 * k, (13 * k, 5 * k, 40 * k % 3600), 262, -75, [200 + (k * j * 37) % 900 for j in range(8)])
    return navigator
first = driven()
before = used()
kept = [driven() for _ in range(12)]
print((used() - before) // 12)
"""


def chunks(sizes):
    """What files take of the micro:bit's file system. Each begins with two bytes and its name."""
    return sum(math.ceil((size + len(name) + 3) / 126) for name, size in sizes.items())


def navigator_bytes(folder):
    """The heap that one navigator holds after 20 s of frames: the mean of twelve, since the collector is inexact."""
    return int(subprocess.run([*MICROPYTHON, "-c", STATE_PROBE], cwd=folder, capture_output=True, check=True).stdout)


class RecordedBus(I2cBus):
    """`traffic[address]` lists the transfers, written as in the vendor's vectors. `failures` more of them fail."""

    def __init__(self, settings, robot):
        super().__init__(settings, robot)
        self.traffic, self.failures = {address: [] for address in self.devices}, 0

    def write(self, address, data):
        self._note(address, data.hex(" ").upper())
        super().write(address, data)

    def read(self, address, count):
        self._note(address, f"read {count}")
        return super().read(address, count)

    def text(self, address):
        return " | ".join(self.traffic[address])

    def _note(self, address, transfer):
        if self.failures:
            self.failures -= 1
            raise OSError
        self.traffic[address].append(transfer)


class Microbit(Emulator):
    """Takes the place of `MaqueenEmulator`. I2C transfers take their time, and `crash` is raised in the next sleep."""

    def __init__(self, process, robot):
        self.process, self.bus = process, RecordedBus(robot.settings, robot)
        self.pressed = self.crash = self.shown = self.printed = ""
        self.baud = self.most_heap = 0
        self._received, self._zero_ns, self._wake_ns = b"", robot.now_ns, robot.now_ns
        self._serve()

    def receive(self, data, now_ns):
        self._received = (self._received + data)[:RECEIVE_RING]

    def advance(self, now_ns):
        self.bus.advance(now_ns - self._zero_ns)
        if now_ns < self._wake_ns:
            return b""
        self._answer(self.crash or f"{(now_ns - self._zero_ns) // MILLISECOND},{self.pressed},{self._received.hex()}")
        self.pressed, self._received, self._wake_ns = "", b"", now_ns
        return self._serve()

    def _answer(self, text):
        self.process.stdin.write(f"{text}\n")
        self.process.stdin.flush()

    def _serve(self):
        sent = b""
        for line in self.process.stdout:
            match line.split():
                case ["sleep", milliseconds]:
                    self._wake_ns += int(milliseconds) * MILLISECOND
                    return sent
                case ["write" | "read" as kind, address, argument]:
                    self._transfer(kind, int(address), argument)
                case ["send", data]:
                    sent += bytes.fromhex(data)
                case ["show", sign]:
                    self.shown = sign
                case ["baud", baud]:
                    self.baud = int(baud)
                case ["heap", used]:
                    self.most_heap = max(self.most_heap, int(used))
                case _:
                    self.printed += line
        self._wake_ns = math.inf
        return sent

    def _transfer(self, kind, address, argument):
        self._wake_ns += 9 * BIT_NS * (1 + (int(argument) if kind == "read" else len(argument) // 2))
        try:
            if kind == "read":
                self._answer(self.bus.read(address, int(argument)).hex())
            else:
                self.bus.write(address, bytes.fromhex(argument))
                self._answer("")
        except OSError:
            self._answer("!os")


@contextmanager
def flashed(rig, folder):
    """Puts a micro:bit that runs the files of `folder` in the rig's Maqueen, and switches it on."""
    environment = os.environ | {"MICROPYPATH": str(Path(__file__).with_name("fake_board"))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*MICROPYTHON, "main.py"], cwd=folder, env=environment, text=True, **pipes) as process:
        try:
            rig.emulators["base"] = Microbit(process, rig.robot)
            yield rig.emulators["base"]
        finally:
            process.kill()
