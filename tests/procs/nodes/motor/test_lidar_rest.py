"""A parked robot rests its lidar, and checks where it is before it moves again."""

from contextlib import contextmanager

from bridges.sim.world import World
from protocol import messages as m
from tests.support.simulated import simulate


@contextmanager
def parked(*overrides):
    world = World.room(4, 3).box(3.0, 2.0, 3.6, 2.6)
    watch = (m.LidarDemand, m.LidarScan, m.Velocity, m.MotorStatus)
    with simulate(world, "sim", "motor.rest_after=3", *overrides, start=(1.0, 1.5, 0.0), watch=watch) as sim:
        sim.run(8)
        yield sim


def test_a_resting_robot_is_quiet_and_wakes_for_a_goal():
    with parked() as sim:
        assert [demand.wanted for demand in sim.seen[m.LidarDemand]] == [True, False]
        for seen in sim.seen.values():
            seen.clear()
        sim.run(5)
        assert not sim.seen[m.LidarScan] and len(sim.seen[m.Velocity]) <= 5 and len(sim.seen[m.MotorStatus]) <= 5
        assert sim.order(m.Goto(1.0, 0.0)).state is m.OrderState.DONE
        reasons = [status.reason for status in sim.seen[m.MotorStatus]]
        assert "waking up: checking where it is" in reasons[: reasons.index("")]
        assert not any(status.fault for status in sim.seen[m.MotorStatus])


def test_a_manual_order_wakes_it_and_is_carried_out():
    with parked() as sim:
        assert sim.order(m.Move(0.3)).state is m.OrderState.DONE


def test_a_request_to_stand_still_wakes_it():
    with parked() as sim:
        sim.bus.send(m.VelocityRequest())
        assert sim.latest(m.LidarDemand).wanted


def test_resting_can_be_switched_off():
    with parked("motor.rest_after=0") as sim:
        assert sim.seen[m.LidarDemand] == [m.LidarDemand(True)]
