"""A simulated robot that is ready for jobs."""

import math
from contextlib import contextmanager

from protocol import messages as m
from tests.support.simulated import simulate


@contextmanager
def ready(world, *overrides, start=(1.0, 1.0, 0.0), robot="sim", watch=(), **options):
    """Once it is in a map. `sim.battery` replaces what the base reports, and `sim.track` is the true track."""
    with simulate(world, robot, *overrides, start=start, watch=(m.BaseRequest, *watch), **options) as sim:
        sim.track, sim.battery = [], None
        sim.bus.on_frame.append(lambda _, sent: type(sent.body) is m.Velocity and sim.track.append(sim.true_pose[:2]))
        planner = sim.bus.nodes["planner"]
        hear = planner.on_message
        planner.on_message = lambda it, now: hear((sim.battery or it) if type(it) is m.Battery else it, now)
        assert sim.run(30, lambda: sim.latest(m.MissionStatus).home)
        sim.run(1.5)
        yield sim
        assert sim.robot.contacts == 0


def set_battery(sim, **state):
    sim.battery = m.Battery(7.0, **state)
    sim.bus.send(sim.battery, "uart")


def ending_of(sim, accepted, wait):
    """Runs until an order that was accepted has ended, and returns its last answer."""

    def answer():
        return next(status for status in reversed(sim.seen[m.OrderStatus]) if status.id == accepted.id)

    sim.run(wait, lambda: answer().state is not m.OrderState.ACCEPTED)
    return answer()


def is_at(sim, x, y, within=0.1):
    return math.dist(sim.true_pose[:2], (x, y)) < within
