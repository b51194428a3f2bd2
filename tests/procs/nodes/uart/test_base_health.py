"""`uart` stops the wheels when the board falls silent, or when they do not count as they are told to turn."""

from collections import Counter

import pytest

from bridges.sim.world import World
from protocol import messages as m
from tests.support.devices import devices, drive, tap
from tests.support.simulated import simulate

START = (1.5, 2.0, 0.0)
WITH_ENCODERS = [("arduino",), ("arduino", "base.counts_per_turn=360")]
ALL = [("arduino",), ("turbopi",), ("esp-car",)]
FAULTS = {
    "both reversed": ([-1, -1], "each wheel", "swapped"),
    "left reversed": ([-1, 1], "the left wheel", "swapped"),
    "both dead": ([0, 0], "each wheel", "unplugged"),
    "right dead": ([1, 0], "the right wheel", "unplugged"),
}


def ready(robot):
    return simulate(World.room(5, 4).box(3, 0, 3.5, 0.6), *robot, start=START, only=["uart", "sensors", "pose"])


@pytest.mark.parametrize("robot", WITH_ENCODERS, ids=" ".join)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("run_up", [0, 1.5], ids=["from rest", "at speed"])
def test_a_miswired_encoder_is_named_within_a_quarter_of_a_metre(robot, fault, run_up):
    gains, wheel, cause = FAULTS[fault]
    with ready(robot) as sim:
        sim.run(4)
        drive(sim, run_up, forward=0.2)
        sim.rig.emulators["base"].encoders.gains[:], before = gains, sim.robot.wheel_travel[0]
        drive(sim, 3, forward=0.2)
        assert wheel in sim.latest(m.BaseHealth).fault and cause in sim.latest(m.BaseHealth).fault
        assert sim.robot.velocity == (0, 0, 0) and sim.robot.wheel_travel[0] - before < 0.25


def test_stop_and_resume_clear_a_fault_that_has_been_mended():
    with simulate(World.room(5, 4), "arduino", "emulation.left_encoder=reversed", start=START) as sim:
        sim.run(4)
        sim.order(m.Drive("forward", duration=2))
        assert sim.latest(m.BaseHealth).fault
        sim.rig.emulators["base"].encoders.gains[0] = 1
        sim.order(m.Stop())
        sim.run(0.5)
        sim.order(m.Resume())
        sim.run(1)
        assert sim.order(m.Move(0.5)).state is m.OrderState.DONE and not sim.latest(m.BaseHealth).fault


@pytest.mark.parametrize("robot", ALL, ids=" ".join)
@pytest.mark.parametrize("fault", ["silent", "reboot"])
def test_the_wheels_stand_while_the_board_does_not_answer(robot, fault):
    with devices(*robot, only=["uart"]) as sim:
        board = sim.rig.emulators["base"]
        sim.run(3)
        drive(sim, 1, forward=0.2)
        before = sim.robot.wheel_travel[0]
        assert sim.robot.velocity[0] > 0.1 and sim.latest(m.BaseHealth) == m.BaseHealth(True)
        if fault == "silent":
            board.silent = True
        else:
            board.reboot(sim.bus.now_ns)
        drive(sim, 0.9, forward=0.2)
        assert not sim.latest(m.BaseHealth).answering and abs(sim.robot.velocity[0]) < 0.01
        assert sim.robot.wheel_travel[0] - before < 0.15
        board.silent = False
        drive(sim, 4, forward=0.2)
        assert sim.latest(m.BaseHealth) == m.BaseHealth(True) and sim.robot.velocity[0] > 0.1


@pytest.mark.parametrize("robot", ALL, ids=" ".join)
def test_a_parked_base_reports_once_a_second_and_wakes_at_once(robot):
    with devices(*robot, only=["uart"]) as sim:
        sim.run(3)
        sim.bus.send(m.LidarDemand(False), "motor")
        sent, wire = Counter(), tap(sim.rig, "base")
        sim.bus.on_frame.append(lambda _, envelope: sent.update([type(envelope.body)]))
        sim.run(20)
        assert 15 <= sent[m.BaseHealth] <= max(sent.values()) <= 23 and len(wire.heard) <= 220
        assert sim.latest(m.BaseHealth) == m.BaseHealth(True)
        sim.bus.send(m.LidarDemand(True), "motor")
        drive(sim, 0.6, forward=0.2)
        assert sim.robot.velocity[0] > 0.1
