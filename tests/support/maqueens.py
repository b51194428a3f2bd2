"""An emulated Maqueen driven in three ways: by its own firmware, by the host's nodes, and by a naive program."""

import math
from typing import NamedTuple

import numpy as np

from bridges.devices.open_link.codec import Decoder, Ranges, TwistCommand, encode
from bridges.firmware.maqueen.ranger import FIRST, STEP
from bridges.sim.rig import Rig
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, to_ns
from protocol.config.loader import load_settings
from tests.support.simulated import simulate
from tests.support.wandering import TOUCHING, as_truth, least_clearance

STEP_NS = 10 * MILLISECOND


class Trip(NamedTuple):
    truth: np.ndarray
    touched: bool


class Bare:
    """The robot with no host. `heard` gathers the lines that it sends."""

    def __init__(self, world, *overrides, seed=0, start=None):
        self.robot = SimulatedRobot(load_settings("maqueen", overrides), world, start or world.start, seed)
        self.rig, self.heard, self._decoder = Rig(self.robot), [], Decoder()

    @property
    def emulator(self):
        return self.rig.emulators["base"]

    @property
    def is_moving(self):
        return any(self.robot.wheel_velocity)

    def press(self, button):
        self.emulator.pressed = button
        self.run(0.05)

    def run(self, seconds, line=None):
        """With a `line`, a host repeats that every 50 ms."""
        for step in range(to_ns(seconds) // STEP_NS):
            if line and step % 5 == 0:
                self.emulator.receive(encode(line), self.robot.now_ns)
            if sent := self.rig.advance(self.robot.now_ns + STEP_NS):
                self.heard += self._decoder.feed(sent["base"])

    def latest(self, kind):
        return next((line for line in reversed(self.heard) if isinstance(line, kind)), None)


def trip_of(rig):
    truth = as_truth(rig.truth)
    return Trip(truth, rig.robot.contacts > 0 or least_clearance(rig.robot.world, truth) <= TOUCHING)


def alone(world, seconds, seed=0, *overrides):
    bare = Bare(world, *overrides, seed=seed)
    bare.press("A")
    bare.run(seconds)
    return trip_of(bare.rig)


def hosted(world, seconds, seed=0, *overrides):
    with simulate(world, "maqueen", *overrides, mission="wander", seed=seed) as sim:
        sim.run(seconds)
        return trip_of(sim.rig)


def naive(world, seconds, seed=0, *overrides):
    """Steers to the middle of the widest run of open columns, and spins to the longer side when there is none.

    It has no memory, but the same speeds, the same filtered columns and the same motor control as the navigator.
    """
    bare = Bare(world, *overrides, seed=seed)
    for _ in range(round(seconds / 0.05)):
        frame = bare.latest(Ranges)
        bare.run(0.05, _widest_gap(frame.ranges) if frame else TwistCommand())
    return trip_of(bare.rig)


def _widest_gap(ranges, open_range=0.35):
    marks = "".join("o" if metres > open_range else " " for metres in ranges)
    gap = max(marks.split(), key=len, default="")
    if not gap or min(ranges[3:5]) < 0.12:
        return TwistCommand(0.0, 0.0, math.radians(120 if sum(ranges[:4]) > sum(ranges[4:]) else -120))
    bearing = math.radians((FIRST + STEP * (marks.index(gap) + (len(gap) - 1) / 2)) / 10)
    return TwistCommand(0.2, 0.0, 4 * bearing)
