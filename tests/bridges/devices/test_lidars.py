"""The `sensors` node on emulated lidars, and the faults that users of other stacks report."""

import math
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from bridges.devices.lidars import build_lidar, rplidar_wire
from bridges.devices.lidars.models import MODELS
from bridges.sim.world import World
from protocol.clock import MILLISECOND, SECOND
from protocol.config.loader import load_settings
from protocol.messages import LidarScan
from protocol.ports import PortClosed, PortOpened
from tests.support.devices import HEIGHT, OFF_CENTRE, WIDTH, devices, drive, tap, wall_errors, warnings

STOP = bytes.fromhex("A5 25")
each_make = pytest.mark.parametrize("model", ["c1", "ld19"])


def first_scan(sim, seconds=6):
    count = len(sim.seen[LidarScan])
    assert sim.run(seconds, until=lambda: len(sim.seen[LidarScan]) > count), sim.bus.abort_reason
    return sim.seen[LidarScan][-1]


def worst_wall_error(sim, scans):
    """With the robot turning steadily on the spot, and each beam placed by its own time."""
    x, y, _ = sim.robot.pose
    worst = 0.0
    for scan in scans:
        valid = np.isfinite(scan.ranges)
        ages = (scan.time_ns - sim.robot.now_ns) / SECOND + scan.offsets[valid]
        angles = scan.angles[valid] + sim.robot.heading + sim.robot.velocity[2] * ages
        points = scan.ranges[valid, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        worst = max(worst, wall_errors(points, (x, y, 0)).max())
    return worst


def spinning(model):
    return devices("arduino", f"lidar.model={model}", "sim.slip=0", "sim.range_noise=0")


TURNS = {  # turns a second, and beams in each
    "c1": (10, 508),
    "a1": (7.4, 264),
    "a2": (10, 200),
    "a3": (10, 397),
    "s1": (10, 410),
    "s2": (10, 1600),
    "ld06": (10, 450),
    "ld19": (10, 503),
    "ld14p": (6, 667),
    "lds02": (5, 460),
    "xv11": (4, 360),
    "lds01": (5, 360),
    "x2": (7, 432),
    "x3": (6.2, 480),
    "x4": (8.3, 602),
    "x4pro": (6, 842),
    "tmini": (6, 667),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_turn_arrives_whole_with_each_beam_at_its_own_time(model):
    hz, beams = TURNS[model]
    with spinning(model) as sim:
        drive(sim, 5, turn=1.4)
        sim.seen[LidarScan].clear()
        drive(sim, 15 if model == "c1" else 3, turn=1.4)  # a C1 drops one start flag in 130
        scans = sim.seen[LidarScan]
        assert [scan.ranges.size for scan in scans] == approx([beams] * len(scans), rel=0.05)
        assert np.diff([scan.time_ns / SECOND for scan in scans]) == approx(1 / hz, rel=0.1 if beams == 360 else 0.06)
        assert worst_wall_error(sim, scans[-10:]) < 0.03
        assert np.isposinf(scans[-1].ranges).mean() == approx(0.1, abs=0.06)


@pytest.mark.parametrize("upside_down", [False, True])
def test_the_mount_is_applied(upside_down):
    mount = "lidar.x=0.08", "lidar.y=-0.05", "lidar.yaw_deg=150", f"lidar.upside_down={upside_down}"
    with devices("arduino", *mount) as sim:
        assert wall_errors(first_scan(sim).points(), OFF_CENTRE).max() < 0.07
    with devices("arduino", *mount, f"emulation.lidar_upside_down={not upside_down}") as sim:
        assert wall_errors(first_scan(sim).points(), OFF_CENTRE).max() > 0.3


def test_raw_angles_grow_clockwise():
    """On bytes that no emulator made, from a unit that is slower than any that we know."""
    driver = build_lidar(load_settings())
    degrees = np.arange(360.0)
    turn = rplidar_wire.encode_nodes(degrees, np.where(degrees == 90, 1, 3), np.full(360, 47), degrees == 0)
    scans = [scan for step in range(1, 40) for scan in driver.scans_from(turn, step * 125 * MILLISECOND)]
    assert len(scans) >= 30 and scans[-1].points()[90] == approx([0, -1], abs=1e-5)
    assert scans[-1].offsets[0] == approx(-0.125, rel=0.1)


def test_a_masked_sector_may_cross_the_back():
    with devices("arduino", "lidar.masks_deg=[[150, -150]]", "lidar.yaw_deg=90") as sim:
        scan = first_scan(sim)
        assert np.array_equal(np.isnan(scan.ranges), np.abs(scan.angles) >= math.radians(150))


def test_chassis_posts_vanish_and_an_obstacle_just_beyond_them_stays():
    world = World.room(WIDTH, HEIGHT).box(1.95, 1.4, 2.1, 1.6)
    posts = "emulation.posts=[[0.07, 0.07], [-0.07, 0.07], [-0.07, -0.07], [0.07, -0.07]]"
    with devices("arduino", posts, "sim.range_noise=0.005", world=world) as sim:
        scan = first_scan(sim)
        hidden = np.degrees(scan.angles[np.isnan(scan.ranges)])
        assert hidden.size >= 16 and hidden % 90 == approx(45, abs=3)
        assert np.nanmin(scan.ranges) == approx(0.15, abs=0.02)


@pytest.mark.parametrize("model", ["c1", "a1", "a2"])
def test_starts_first_time_while_still_streaming_from_a_crashed_run(model):
    with devices("arduino", f"lidar.model={model}", "emulation.lidar_streaming=true") as sim:
        wire, backlog = tap(sim.rig, "lidar"), [bytes.fromhex("BE 81 00 D0 07") * 800]
        wire.tamper = lambda data: (backlog.pop()[3:] if backlog else b"") + data
        assert wall_errors(first_scan(sim, 3).points(), OFF_CENTRE).max() < 0.07
        assert STOP not in wire.written()


@pytest.mark.parametrize("model", ["c1", "a1"])
def test_starts_while_the_banner_is_still_to_come(model):
    with devices("arduino", f"lidar.model={model}") as sim:
        sim.rig.emulators["lidar"].receive(bytes.fromhex("A5 40"), 0)
        assert first_scan(sim).ranges.size > 200 and not warnings(sim)


def test_another_model_of_rplidar_is_driven_as_what_it_is_and_named():
    with devices("arduino", "lidar.model=a2") as sim:
        sim.bus.nodes["sensors"].links["lidar"].driver = driver = build_lidar(load_settings())
        driver.opened(0)
        assert wall_errors(first_scan(sim).points(), OFF_CENTRE).max() < 0.07
        assert 'set lidar.model = "a2"' in warnings(sim)


def test_an_error_state_is_cleared_by_a_reset():
    with devices() as sim:
        sim.rig.emulators["lidar"].health = 2
        first_scan(sim)
        assert sim.bus.nodes["sensors"].counts["lidar_resets"] == 1


@pytest.mark.parametrize("model", ["c1", "s2", "ld19", "x4", "xv11", "lds01"])
@pytest.mark.parametrize("buffer_bytes", [4096, 10**6])
def test_after_a_stalled_reader_old_data_is_not_stamped_as_new(model, buffer_bytes):
    with spinning(model) as sim:
        drive(sim, 5, turn=1.4)
        wire, held = tap(sim.rig, "lidar"), bytearray()
        wire.tamper = lambda data: held.extend(data) or b""
        drive(sim, 1, turn=1.4)
        sim.seen[LidarScan].clear()
        backlog = [bytes(held[:buffer_bytes])]
        wire.tamper = lambda data: (backlog.pop() if backlog else b"") + data
        drive(sim, 1, turn=1.4)
        scans = sim.seen[LidarScan]
        assert len(scans) >= 0.6 * TURNS[model][0] and all(
            before.time_ns < after.time_ns for before, after in pairwise(scans)
        )
        assert worst_wall_error(sim, scans) < 0.08


@each_make
def test_bytes_lost_in_mid_packet_cost_a_few_beams_and_add_no_false_one(model):
    with devices("arduino", f"lidar.model={model}") as sim:
        first_scan(sim)
        rng = np.random.default_rng(0)
        tap(sim.rig, "lidar").tamper = lambda data: (
            data and data[: (at := rng.integers(len(data) - 99))] + data[at + 3 :]
        )
        sim.run(3)
        assert len(sim.seen[LidarScan]) >= 28
        assert max(wall_errors(scan.points(), OFF_CENTRE).max() for scan in sim.seen[LidarScan]) < 0.08


@each_make
def test_a_turn_with_a_hole_in_it_is_dropped_and_counted(model):
    with devices("arduino", f"lidar.model={model}") as sim:
        first_scan(sim)
        tap(sim.rig, "lidar").tamper = lambda data: data[:705] + data[1175:]
        sim.run(0.5)
        assert len(sim.seen[LidarScan]) == 1 and sim.bus.nodes["sensors"].counts["broken_turns"] >= 3


@pytest.mark.parametrize("model", ["c1", "ld19", "x4", "lds01"])
@pytest.mark.parametrize("port_closes", [True, False])
def test_unplugging_is_noticed_within_a_second_and_plugging_in_resumes(model, port_closes):
    with devices("arduino", f"lidar.model={model}") as sim:
        sim.run(4)
        node, wire = sim.bus.nodes["sensors"], tap(sim.rig, "lidar")
        wire.tamper = lambda _: b""
        if port_closes:
            assert "No such device" in node.on_port(PortClosed("lidar", "No such device"), sim.bus.now_ns)[0].text
        assert sim.run(1, until=lambda: node.facts()["lidar"] != "ok")
        sim.run(13)
        assert len(wire.heard) < 40 and sim.bus.abort_reason is None
        wire.tamper = bytes
        for action in node.on_port(PortOpened("lidar"), sim.bus.now_ns) if port_closes else ():
            sim.rig.act(action)
        assert wall_errors(first_scan(sim).points(), OFF_CENTRE).max() < 0.07
        assert sim.run(1, until=lambda: node.facts()["lidar"] == "ok")


@pytest.mark.parametrize("model", ["c1", "a1", "a2"])
def test_a_clean_exit_stops_the_lidars_motor(model):
    with devices("arduino", f"lidar.model={model}") as sim:
        first_scan(sim)
        wire = tap(sim.rig, "lidar")
        assert wire.device.spinning
    assert not wire.device.spinning
    assert wire.written() == STOP + (bytes.fromhex("A5 F0 02 00 00 57") if model == "a2" else b"")


def failure_with(said, *overrides):
    """The message, when the lidar's port gives these bytes in place of the lidar's."""
    with devices("arduino", *overrides) as sim:
        tap(sim.rig, "lidar").tamper = said
        sim.run(15)
        assert not sim.seen[LidarScan]
        return sim.bus.abort_reason


def test_a_wrong_baud_rate_is_named():
    message = failure_with(lambda data: bytes(byte | 0x78 for byte in data))
    assert "nothing readable" in message and f"{MODELS['c1'].baud} baud" in message and "lidar.baud" in message


def test_a_silent_port_is_named_with_its_likely_causes():
    message = failure_with(lambda _: b"", "lidar.model=ld06")
    assert "/dev/ttyUSB0" in message and "swapped ports" in message


@pytest.mark.parametrize(
    ("port", "robot", "advice"),
    [
        ("lidar", ("arduino", "lidar.model=ld19"), 'lidar.model = "ld19"'),
        ("base", ("turbopi",), "swapped: set base.port to /dev/ttyUSB0"),
        ("imu", ("arduino", "imu.model=bno08x"), "swapped: set imu.port"),
    ],
)
def test_another_device_on_the_lidars_port_is_recognised(port, robot, advice):
    with devices(*robot, only=["uart"]) as other:
        sample = other.rig.advance(SECOND // 4)[port]
    assert advice in failure_with(lambda _: sample)


@pytest.mark.parametrize(
    ("reason", "advice"),
    [("Permission denied", "usermod -aG dialout"), ("No such file or directory", "tandemnav init")],
)
def test_a_port_that_will_not_open_is_named_with_the_cure(reason, advice):
    with devices() as sim:
        sim.bus.nodes["sensors"].on_port(PortClosed("lidar", reason), 0)
        sim.run(5)
        assert all(words in sim.bus.abort_reason for words in ("lidar.port /dev/ttyUSB0", reason, advice))


def test_an_xv11_whose_head_is_too_slow_gives_no_scan_and_names_its_speed():
    with devices("arduino", "lidar.model=xv11") as sim:
        sim.rig.emulators["lidar"].head.turn_hz = 2.2
        sim.run(11)
        assert not sim.seen[LidarScan] and "rpm, and must at 180 to 349" in sim.bus.abort_reason


@pytest.mark.parametrize(("label", "name"), [("X4 Pro", "x4pro"), ("LDS-01", "lds01"), ("RPLIDAR A1", "a1")])
def test_a_model_may_be_spelled_as_on_its_label(label, name):
    settings = load_settings("sim", [f"lidar.model={label}", "imu.model=MPU-6050", "imu.address=0x69"])
    assert (settings.lidar.model, settings.imu.model, settings.imu.address) == (name, "mpu6050", 105)
