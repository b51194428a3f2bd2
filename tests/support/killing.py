"""Kills a process of a driving robot, and watches the base's wire from the device's end."""

import os
import signal
import subprocess
from collections import Counter
from contextlib import contextmanager

from bridges.devices.bases import esp_car_wire, opencr, pca9685_wire, roomba, turbopi_wire
from bridges.devices.open_link import codec as open_link
from bridges.sim.world import World
from protocol.clock import now_ns
from tests.support.command import launch
from tests.support.devices import eventually, plugged_in, port_options
from tests.support.live import live_run

ONE_WAYPOINT = esp_car_wire.PATH_START.size + esp_car_wire.WAYPOINT.size
STOPS = {
    "turbopi": [turbopi_wire.STOP],
    "gpio": [b"D\n"],
    "jetbot": [pca9685_wire.ALL_OFF, pca9685_wire.set_duty(8, 0)],
    "donkeycar": [pca9685_wire.set_ticks(0, 370)],
    "turtlebot3": [opencr.STOP],
    "roomba": [roomba.HALT],
    "waveshare": [b'"L":0.0,"R":0.0}'],
}


def is_stop(robot, data):
    """Whether these bytes from the host hold a stop."""
    if robot == "esp-car":
        return data[-ONE_WAYPOINT:][:1] == bytes([esp_car_wire.PATH_HEADER + 1])
    if robot == "car":
        lines = open_link.Decoder(Counter()).feed(data)
        return any(line == open_link.TwistCommand() or getattr(line, "speed", 1) == 0 for line in lines)
    return any(stop in data for stop in STOPS.get(robot, [b"m 0 0\r"]))


class Victim:
    def __init__(self, robot, rig, run):
        self._robot, self._rig, self.run = robot, rig, run

    def seconds_to_stop(self, process):
        """From `kill -9`, with the wheels turning, to a stop on the wire."""
        pid, heard = self.run.until_running()[process]["pid"], self._rig.emulators["base"].heard
        with self._driving():
            eventually(lambda: self._rig.robot.velocity[0] > 0.1 and not is_stop(self._robot, heard[-1][1]))
            count, killed_ns = len(heard), now_ns()
            os.kill(pid, signal.SIGKILL)
            stop_ns = eventually(lambda: next((at for at, data in heard[count:] if is_stop(self._robot, data)), 0), 10)
        if process != "supervisor":
            self.run.until_replaced(process, pid)
        return (stop_ns - killed_ns) / 1e9

    @contextmanager
    def _driving(self):
        eventually(lambda: self._rig.emulators["base"].heard and self._rig.robot.velocity[0] < 0.05)
        order = None

        def under_way():
            nonlocal order
            if order is None or order.poll() is not None:
                words = ("drive", "forward", "--speed", 0.2, "--duration", 5, "--name", self.run.name)
                order = launch(*words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            return self._rig.robot.velocity[0] > 0.1

        try:
            eventually(under_way)
            yield
        finally:
            order.kill()
            order.wait()


@contextmanager
def running(robot, folder):
    """The whole stack on outside pseudo-terminals, as it would run on real ports."""
    with (
        plugged_in(robot, world=World.room(14, 4), start=(1.5, 2, 0)) as (rig, paths),
        live_run(folder, "up", "--robot", robot, *port_options(paths)) as run,
    ):
        yield Victim(robot, rig, run)
