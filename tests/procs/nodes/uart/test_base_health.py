"""`uart` stops the wheels when the board falls silent, or when they do not count as they are told to turn."""

from collections import Counter

import pytest

from bridges.sim.world import World
from protocol import messages as m
from tests.support.devices import devices, drive, tap
from tests.support.miswiring import START, WITH_ENCODERS, miswire, ready
from tests.support.robots import WAVE_ROVER
from tests.support.simulated import simulate

ALL = [("arduino",), ("turbopi",), ("esp-car",), ("gpio",), ("jetbot",), ("donkeycar",), *WITH_ENCODERS[3:], WAVE_ROVER]
CASES = [
    *((WITH_ENCODERS[0], fault, run_up) for fault in ("both reversed", "right dead") for run_up in (0, 1.5)),
    *((robot, *case) for robot in WITH_ENCODERS[1:] for case in (("both dead", 0), ("left reversed", 1.5))),
    (("turtlebot3",), "right dead", 1.5),
]


@pytest.mark.parametrize(("robot", "fault", "run_up"), CASES, ids=str)
def test_a_miswired_encoder_is_named_within_a_quarter_of_a_metre(robot, fault, run_up):
    is_named, travel = miswire(robot, fault, run_up)
    assert is_named and travel < 0.25


@pytest.mark.parametrize(("speed", "grip"), [(0.25, 1), (0.6, 0.5)], ids=["rolling", "skidding"])
def test_a_robot_that_is_shoved_backwards_is_not_taken_for_miswired(speed, grip):
    with ready(("arduino",)) as sim:
        sim.run(4)
        drive(sim, 2, forward=0.1)
        board = sim.rig.emulators["base"]
        run = board.run
        board.run = lambda now_ns: (run(now_ns), sim.robot.power(-speed, 0, 0))[0]
        board.encoders.gains = [grip, grip]
        drive(sim, 0.7, forward=0.1)
        board.run, board.encoders.gains = run, [1, 1]
        sim.robot.power(0, 0, 0)
        drive(sim, 2, forward=0.1)
        assert sim.bus.nodes["uart"].counts["wheels_pushed"] and not sim.latest(m.BaseHealth).fault
        assert sim.robot.velocity[0] > 0.05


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
        health = sim.seen[m.BaseHealth] = []
        if fault == "silent":
            board.silent = True
        else:
            board.reboot(sim.bus.now_ns)
        drive(sim, 0.9, forward=0.2)
        assert m.BaseHealth(False) in health and abs(sim.robot.velocity[0]) < 0.01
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
        sim.run(10)
        assert 8 <= sent[m.BaseHealth] <= max(sent.values()) <= 12 and len(wire.heard) <= 120
        assert sim.latest(m.BaseHealth) == m.BaseHealth(True)
        sim.bus.send(m.LidarDemand(True), "motor")
        drive(sim, 0.6, forward=0.2)
        assert sim.robot.velocity[0] > 0.1
