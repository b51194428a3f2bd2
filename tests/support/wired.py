"""A TurboPi whose devices this process emulates, so that it sees the wire whichever of the robot's processes dies."""

import threading
import time
from contextlib import contextmanager

from bridges.bases import build_base
from bridges.sim.rig import Rig
from bridges.sim.robot import Robot
from bridges.sim.terminals import Terminals
from bridges.sim.world import World
from config.loader import load_settings
from protocol.clock import now_ns
from protocol.messages import Drive
from tests.support.live import live_run, wait_for


class Wire(Rig):
    """`stopped_at` is when the base was told to stop, or None if its last command was to move."""

    stopped_at = None

    def __init__(self, robot):
        super().__init__(robot)
        self._stop = build_base(robot.settings).port.farewell

    def act(self, action):
        if action.port == "base":
            self.stopped_at = (self.stopped_at or time.monotonic()) if action.data.endswith(self._stop) else None
        super().act(action)

    def set_turning(self, run):
        """Returns with the wheels turning, and the order far from its end."""

        def turning():
            run.robot.order(Drive("left", speed=0.3, duration=10), wait=False)
            time.sleep(0.5)
            return abs(self.robot.velocity[2]) > 0.3 and self.stopped_at is None

        run.until(turning)

    def seconds_to_stop(self, run, process, number):
        self.set_turning(run)
        before = time.monotonic()
        pid = run.hit(process, number)
        return wait_for(lambda: self.stopped_at, seconds=8, step=0.005) - before, pid


@contextmanager
def wired_turbopi(folder):
    world = World.room(4, 3)
    wire, done = Wire(Robot(load_settings("turbopi"), world, world.start, 0, now_ns())), threading.Event()

    def serve():
        while not done.is_set():
            terminals.step()

    with Terminals(wire, lambda port: folder / f"{port}.tty") as terminals:
        server = threading.Thread(target=serve)
        server.start()
        ports = [word for port in ("base", "lidar") for word in ("--set", f"{port}.port={folder / port}.tty")]
        try:
            with live_run(folder / "run", "up", "--robot", "turbopi", *ports) as run:
                yield run, wire
        finally:
            done.set()
            server.join()
