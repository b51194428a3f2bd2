"""The wheels turn only on evidence: each missing piece stops them, and has its own reason."""

import numpy as np
import pytest
from msgspec.structs import replace

from bridges.devices.open_link import codec as link
from bridges.sim.world import World
from procs.nodes.motor.node import MotorNode
from procs.runtime.lockstep.runner import Lockstep
from protocol import messages as m
from protocol.config.loader import load_settings
from protocol.node import Checkpoint
from tests.procs.nodes.motor.test_safety_gate import AHEAD, STILL, Bench
from tests.support import campaign, injection
from tests.support.driving import driving, follow, path, repeat, seconds_until, stands
from tests.support.simulated import simulate

STRAIGHT = path((0, 0), (2.5, 0))
WITH_SENSORS = ("base.driver=open-link", *campaign.ROUND_SENSORS)


def status(sim):
    return sim.latest(m.MotorStatus)


def without_near_returns(sim):
    return injection.altered_scans(
        sim, lambda scan: replace(scan, ranges=np.where(scan.ranges < 2.2, np.float32(np.inf), scan.ranges))
    )


@pytest.mark.parametrize(
    "fault, seconds, words",
    [
        (injection.blind_lidar, 0.3, "blind"),
        (without_near_returns, 0.3, "blind"),
        (injection.frozen_lidar, 0.3, "frozen"),
        (injection.silent_board, 0.5, "not answering"),
        (injection.lifted, 0.1, "lifted"),
    ],
)
def test_a_fault_stops_the_wheels_and_says_why_until_it_is_over(fault, seconds, words):
    with driving(World.room(5, 4), "sim", *WITH_SENSORS) as sim:
        repeat(sim, STRAIGHT, 1)
        with fault(sim):
            assert not stands(sim) and seconds_until(sim, lambda: stands(sim)) <= seconds
            repeat(sim, STRAIGHT, 1.5)
            assert not any(sim.robot.wheel_velocity) and status(sim).fault and words in status(sim).reason
            assert words in sim.order(m.Drive("forward")).detail
        assert repeat(sim, STRAIGHT, 2, lambda: not stands(sim))
        assert not (status(sim).fault or sim.seen[m.Obstruction])


def test_open_floor_beyond_the_lidars_range_is_still_driven():
    world = World.room(14, 10).box(3.0, 4.5, 3.4, 5.5)
    with driving(world, "sim", "lidar.range_max=2", start=(4.0, 5.0, 0.0)) as sim:
        follow(sim, path((0, 0), (2.5, 0)))
        assert not np.isfinite(sim.latest(m.LidarScan).ranges).any()
        assert not any(each.fault for each in sim.seen[m.MotorStatus])


def test_a_restarted_motor_knows_that_the_lidar_is_blind():
    with Bench() as bench:
        bench.fill = 3.0
        bench.run(0.5)
        bench.fill = np.inf
        bench.run(0.2)
    assert isinstance(bench.checkpoint, Checkpoint)
    with Bench(checkpoint=bench.checkpoint.data) as again:
        again.run(0.5)
        assert again.velocity == STILL and "blind" in again.status.reason


def test_a_live_robot_stands_without_a_supervisor():
    bench = Bench()
    bench.bus = Lockstep({"motor": MotorNode(load_settings("sim", ()), supervised=True)}, now_ns=bench.bus.now_ns)
    with bench:
        bench.run(0.3)
        assert bench.velocity == STILL and not bench.status.fault
        bench.bus.send(m.Supervision())
        bench.run(1.9)
        assert bench.velocity != STILL
        bench.run(0.2)
        assert bench.velocity == STILL and bench.status.fault and "supervisor" in bench.status.reason


def test_the_wheels_stand_while_several_processes_are_down():
    with Bench() as bench:
        for down, is_held in ((("mapper",), False), (("mapper", "planner"), True), ((), False)):
            bench.bus.send(m.Supervision(down))
            bench.run(0.3, AHEAD)
            assert (bench.velocity == STILL) == is_held == (bench.status.reason == "mapper and planner are restarting")


def test_a_wheel_fault_is_the_reason_in_the_bases_own_words():
    with Bench() as bench:
        bench.run(0.5)
        bench.bus.send(m.BaseHealth(True, "the left wheel counts backwards"))
        bench.run(0.1, AHEAD)
        assert bench.velocity == STILL and bench.status.reason == "the left wheel counts backwards"


def test_sensors_that_the_robot_file_names_must_report():
    with Bench("sim", *campaign.ROUND_SENSORS) as bench:
        bench.run(0.3)
        assert bench.velocity == STILL and "[hazards]" in bench.status.reason


def test_a_board_that_sends_only_its_name_is_driven():
    with simulate(World.room(5, 4), "car", "imu.model=none", only=("uart", "sensors", "motor", "pose")) as sim:
        board, decoder = sim.rig.emulators["base"], link.Decoder()
        run = board.run
        board.run = lambda now_ns: b"".join(
            link.encode(line) for line in decoder.feed(run(now_ns)) if isinstance(line, link.Identity)
        )
        sim.run(4)
        assert sim.order(m.Drive("forward", duration=3)).state is m.OrderState.DONE


@pytest.mark.parametrize("index", range(len(campaign.robots())), ids=campaign.robots())
def test_a_slice_of_the_fault_campaign_does_no_harm(index):
    description, counts = campaign.trial(index)
    assert (counts["faults"] or counts["shuffles"]) and not campaign.harms_in(counts), description


def test_a_reversed_encoder_is_caught_although_the_command_passes_through_zero():
    description, counts = campaign.trial(98)
    assert "arduino, path, reversed_encoder" in description and not campaign.harms_in(counts)
