"""Emulated devices with a tap on their wires, in lockstep or on pseudo-terminals."""

from contextlib import contextmanager

import numpy as np

from bridges.sim.emulators.base import Emulator
from bridges.sim.rig import Rig
from bridges.sim.robot import SimulatedRobot
from bridges.sim.world import World
from procs.commissioning.port_backends import on_terminals
from protocol.clock import now_ns
from protocol.config.loader import load_settings
from protocol.geometry import transform_points
from protocol.messages import AppliedVelocity, Battery, ImuState, LidarScan, SonarRange, Velocity, WheelState
from tests.support.live import wait_for
from tests.support.simulated import simulate

WIDTH, HEIGHT = 5.0, 4.0
OFF_CENTRE = (1.8, 1.5, 0.4)
SENSED = (LidarScan, WheelState, ImuState, AppliedVelocity, Battery, SonarRange)


class Tap(Emulator):
    """Notes what the host writes, in `heard`, and passes what the device says through `tamper`."""

    def __init__(self, device):
        self.device, self.heard, self.tamper = device, [], lambda data: data

    def opened(self, now_ns):
        self.device.opened(now_ns)

    def set_dtr(self, high, now_ns):
        self.device.set_dtr(high, now_ns)

    def receive(self, data, now_ns):
        self.heard.append((now_ns, data))
        self.device.receive(data, now_ns)

    def advance(self, now_ns):
        return self.tamper(self.device.advance(now_ns))

    def written(self, since_ns=0):
        return b"".join(data for time_ns, data in self.heard if time_ns >= since_ns)


def tap(rig, port):
    rig.emulators[port] = Tap(rig.emulators[port])
    return rig.emulators[port]


def devices(robot="arduino", *overrides, world=None, only=("sensors", "uart")):
    """A lockstep run of the two device nodes alone, off the centre of a bare room."""
    world = world or World.room(WIDTH, HEIGHT)
    return simulate(world, robot, *overrides, start=OFF_CENTRE, only=only, watch=SENSED)


def drive(sim, seconds, forward=0.0, left=0.0, turn=0.0):
    for _ in range(round(seconds * 20)):
        sim.bus.send(Velocity(forward, left, turn), "motor")
        sim.run(0.05)


def wall_errors(points, pose):
    """How far points, seen from this pose in the bare room, lie from its walls."""
    x, y = transform_points(pose, points).T
    return np.abs(np.maximum(np.abs(x - WIDTH / 2) - WIDTH / 2, np.abs(y - HEIGHT / 2) - HEIGHT / 2))


def warnings(sim):
    return " ".join(notice.text for notice in sim.bus.notices if notice.warning)


@contextmanager
def plugged_in(robot="arduino", *overrides, world=None, start=OFF_CENTRE):
    """Gives the rig, every emulator of which is tapped, and the path of each port."""
    settings = load_settings(robot, overrides)
    rig = Rig(SimulatedRobot(settings, world or World.room(WIDTH, HEIGHT), start, now_ns=now_ns()))
    for port in rig.emulators:
        tap(rig, port)
    with on_terminals(rig) as paths:
        yield rig, paths


def port_options(paths):
    return [word for port, path in paths.items() for word in ("--set", f"{port}.port={path}")]


def eventually(condition, seconds=60):
    """Looks often enough to catch what an emulated device does."""
    return wait_for(condition, seconds, step=0.01)
