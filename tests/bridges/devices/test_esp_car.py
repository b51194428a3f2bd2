"""The two-ESP32 car: its emulated ESP-2, and the stack beside it."""

import math

import pytest

from bridges.devices.bases import esp_car_wire as wire
from bridges.sim.world import World
from protocol.messages import Drive, OrderState, Stop, Velocity
from protocol.ports import PortWrite
from tests.support.driving import car_path, driving, follow, repeat
from tests.support.simulated import score, simulate

START = (1.0, 1.5, 0.0)


def bare_car():
    return simulate(World.room(5, 4), "esp-car", start=START, only=["sensors"])


def send(sim, data):
    sim.rig.act(PortWrite("base", data))


def test_esp_2_finishes_its_path_in_its_own_frame_whatever_else_it_is_sent():
    with bare_car() as sim:
        send(sim, wire.encode_path(1, 0, [(0, 0.8), (-0.3, 1.6)]))
        sim.run(1)
        send(sim, wire.PATH_START.pack(wire.PATH_HEADER, 2, 0))
        stop = wire.encode_path(3, 0, [(0, 0.18)])
        send(sim, stop[:5])
        send(sim, stop[5:])
        sim.run(10)
        assert math.dist(sim.true_pose[:2], (1.6, 0.3)) < 0.15 and sim.robot.velocity == (0, 0, 0)


def test_an_empty_first_path_starts_esp_2_and_its_sonar_then_turns_it():
    with bare_car() as sim:
        send(sim, wire.PATH_START.pack(wire.PATH_HEADER, 1, 0))
        assert sim.run(25, lambda: sim.rig.emulators["base"].recoveries)
        sim.run(1.9)
        assert 15 < math.degrees(sim.true_pose[2]) < 45 and sim.robot.contacts == 0


def test_it_follows_curves_and_stops_when_told():
    with driving(World.room(5, 4), "esp-car", start=START) as sim:
        route = car_path(sim.robot.settings.body, (0.8, 0), (0.9, 1.6), (0.3, 0))
        follow(sim, route)
        assert math.dist(sim.true_pose[:2], (route.waypoints[-1].x, route.waypoints[-1].y)) < 0.08
        sim.order(Drive("right", duration=5), wait=1)
        pose = sim.robot.pose
        assert sim.robot.velocity[0] > 0.15
        sim.order(Stop())
        sim.run(3)
        assert math.dist(sim.robot.pose[:2], pose[:2]) < 0.05


@pytest.mark.parametrize("padding", [4, 0])
def test_the_gate_stops_it_before_its_own_sonar_does(padding):
    with driving(World.room(3, 3), "esp-car", f"base.pose_padding={padding}", start=START) as sim:
        assert sim.order(Drive("forward", 0.2, 10)).state is OrderState.FAILED
        sim.run(1)
        assert 0.3 < 3 - 0.2 - sim.robot.pose[0] < 0.45
        assert sim.rig.emulators["base"].recoveries == 0


def test_it_is_stopped_when_its_poses_stop_arriving():
    with simulate(World.room(5, 4), "esp-car", start=START, only=["uart"]) as sim:
        repeat(sim, Velocity(0.2), 1, period=0.05)
        emulator, pose = sim.rig.emulators["base"], sim.robot.pose
        advance = emulator.advance
        emulator.advance = lambda now_ns: advance(now_ns)[:0]
        repeat(sim, Velocity(0.2), 3, period=0.05)
        assert sim.robot.velocity == (0, 0, 0) and 0 < math.dist(sim.robot.pose[:2], pose[:2]) < 0.1


def test_it_explores_an_open_hall(tmp_path):
    with simulate("hall", "esp-car", mission="explore", folder=tmp_path) as sim:
        assert sim.run_mission(300).state == "done"
    figures = score(tmp_path, "car")
    assert figures["coverage"] >= 0.95 and figures["contacts"] == figures["touched"] == 0


@pytest.mark.parametrize("turn", [0, 0.2, -0.44])
def test_it_steers_as_asked_and_stands_soon_after_the_pi_dies(turn):
    with simulate(World.room(6, 6), "esp-car", start=(2, 3, 0), only=["uart"]) as sim:
        repeat(sim, Velocity(0.2, 0, turn), 4, period=0.05)
        assert sim.robot.velocity[2] == pytest.approx(turn, abs=0.04)
        pose = sim.robot.pose
        for step in range(1, 200):
            sim.rig.advance(sim.bus.now_ns + step * 25_000_000)
        assert sim.robot.velocity == (0, 0, 0) and 0.1 < math.dist(sim.robot.pose[:2], pose[:2]) < 0.3


def test_an_arc_that_ends_on_the_look_ahead_circle_does_not_steer_esp_2():
    with bare_car() as sim:
        send(sim, wire.encode_path(1, 0, [(-0.03, 0.19), (-0.14, 0.36), (-0.3, 0.45), (-0.48, 0.49)]))
        sim.run(1)
        assert sim.true_pose[0] > 0.15 and abs(sim.true_pose[2]) < 0.05
