"""`sensors` at rest, with no lidar, and with the lidar in a person's hand."""

import numpy as np
import pytest

from bridges.devices.lidars.models import MODELS
from bridges.sim.rig import Rig, build_robot
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.config.run import SimSpec
from protocol.geometry import between
from protocol.messages import ImuState, LidarDemand, LidarScan, Pose2D, SonarRange
from protocol.ports import PortClosed, PortOpened
from tests.support.devices import OFF_CENTRE, devices, tap, wall_errors, warnings
from tests.support.simulated import simulate

CANNOT_STOP = ("ld06", "ld19", "lds02", "xv11")


def rest(sim, seconds):
    sim.bus.send(LidarDemand(False), "motor")
    for messages in sim.seen.values():
        messages.clear()
    sim.run(seconds)


def wakes(sim):
    sim.bus.send(LidarDemand(True), "motor")
    return sim.run(3.5, until=lambda: sim.seen[LidarScan])


@pytest.mark.parametrize("model", MODELS)
def test_a_lidar_rests_where_it_can_and_wakes_without_a_warning(model):
    with devices("arduino", f"lidar.model={model}", only=["sensors"]) as sim:
        sim.run(3)
        rest(sim, 2 if model in CANNOT_STOP else 15)
        assert not sim.seen[LidarScan] and sim.bus.nodes["sensors"].facts()["resting"]
        assert model in CANNOT_STOP or not sim.rig.emulators["lidar"].spinning
        woken_ns = sim.bus.now_ns
        assert wakes(sim) and sim.seen[LidarScan][0].time_ns > woken_ns
        assert wall_errors(sim.seen[LidarScan][0].points(), OFF_CENTRE).max() < 0.08
        sim.run(1)
        assert not warnings(sim) and sim.bus.nodes["sensors"].facts()["lidar"] == "ok"


def test_the_imu_and_the_sonar_rest_too():
    with devices("turbopi", "sonar.enabled=true", "imu.model=mpu6050", only=["sensors"]) as sim:
        sim.run(3)
        bus = tap(sim.rig, "imu")
        rest(sim, 3)
        assert not (sim.seen[ImuState] or sim.seen[SonarRange] or bus.heard)
        assert wakes(sim) and sim.seen[ImuState][-1].healthy and sim.seen[SonarRange] and not warnings(sim)


def test_a_lidar_that_does_not_wake_is_reported_and_waited_for():
    with devices(only=["sensors"]) as sim:
        sim.run(3)
        rest(sim, 1)
        (wire := tap(sim.rig, "lidar")).tamper = lambda _: b""
        assert not wakes(sim) and sim.run(10, until=lambda: "lost" in warnings(sim))
        wire.tamper = bytes
        assert sim.run(6, until=lambda: sim.seen[LidarScan])


def test_a_rest_from_the_start_or_across_a_replugging_is_no_failure():
    with devices("arduino", "lidar.model=x2", only=["sensors"]) as sim:
        node = sim.bus.nodes["sensors"]
        rest(sim, 20)
        node.on_port(PortClosed("lidar", "No such device"), sim.bus.now_ns)
        sim.rig.emulators["lidar"].set_dtr(True, sim.bus.now_ns)
        for action in node.on_port(PortOpened("lidar"), sim.bus.now_ns)[:-1]:
            sim.rig.act(action)
        assert not sim.rig.emulators["lidar"].spinning and wakes(sim) and sim.bus.abort_reason is None


@pytest.mark.parametrize(("fitted", "kind"), [("sonar.enabled=true", SonarRange), ("imu.model=bno08x", ImuState)])
def test_a_sonar_or_an_imu_works_with_no_lidar(fitted, kind):
    with simulate("flat", "turbopi", "lidar.model=none", "imu.model=none", fitted, watch=[kind]) as sim:
        sim.run(2)
        assert len(sim.seen[kind]) > 15


def test_a_walk_round_the_flat_with_the_lidar_in_the_hand_is_tracked():
    with simulate("flat", "handheld", watch=[LidarScan]) as sim:
        assert not {"uart", "motor"} & set(sim.bus.nodes)
        speeds, errors = [], []
        while not sim.rig.emulators["base"].has_finished and len(speeds) < 100:
            sim.run(1)
            speeds.append(sim.robot.velocity[0])
            if pose := sim.latest(Pose2D):
                true = min(sim.rig.truth[-20:], key=lambda row: abs(row[0] - pose.time_ns))
                errors.append(np.hypot(*np.subtract(between(sim.start, true[1:])[:2], (pose.x, pose.y))))
        assert 15 < len(speeds) < 100 and max(speeds) > 1.0 and max(errors) < 0.1
        scan = sim.seen[LidarScan][-1]
        assert np.isnan(scan.ranges[np.abs(scan.angles) > 2.85]).mean() > 0.7  # the carrier's body


def test_the_simulated_carrier_waits_for_a_host_that_is_slow_to_start():
    rig = Rig(build_robot(load_settings("handheld"), SimSpec("flat")))
    start = rig.robot.pose
    for second in range(1, 18):
        rig.advance(second * SECOND)
        if second == 10:
            rig.open("lidar")
        assert (rig.robot.pose == start) == (second <= 15)
