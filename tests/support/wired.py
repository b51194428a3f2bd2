"""A TurboPi whose devices this process emulates, so that it sees the wire whichever of the robot's processes dies."""

import time
from contextlib import contextmanager

from bridges.devices.bases import turbopi_wire
from bridges.sim.world import World
from protocol.messages import Drive
from tests.support.devices import plugged_in, port_options
from tests.support.live import live_run, wait_for


class Wire:
    def __init__(self, rig):
        self._robot, self.heard = rig.robot, rig.emulators["base"].heard

    def is_stopped(self):
        """Whether the last thing that the base was told is to stop."""
        return self.heard[-1][1].endswith(turbopi_wire.STOP)

    def set_turning(self, run):
        """Returns with the wheels turning, and the order far from its end."""

        def turning():
            run.robot.order(Drive("left", speed=0.3, duration=10), wait=False)
            time.sleep(0.5)
            return abs(self._robot.velocity[2]) > 0.3 and not self.is_stopped()

        run.until(turning)

    def hit_while_turning(self, run, process, number):
        """Returns the process's id, once the base has been told to stop."""
        self.set_turning(run)
        pid = run.hit(process, number)
        wait_for(self.is_stopped, seconds=8, step=0.005)
        return pid


@contextmanager
def wired_turbopi(folder):
    world = World.room(4, 3)
    with (
        plugged_in("turbopi", world=world, start=world.start) as (rig, paths),
        live_run(folder / "run", "up", "--robot", "turbopi", *port_options(paths)) as run,
    ):
        yield run, Wire(rig)
