"""The `uart` node on emulated motor boards, and the sources of heading."""

import math

import pytest
from pytest import approx

from bridges.devices.bases import turbopi_wire
from bridges.devices.open_link import codec as open_link
from bridges.firmware.open_link.lines import checksum
from bridges.sim.world import Material, World
from procs.table import build_node
from protocol.clock import MILLISECOND, SECOND
from protocol.config.run import RunSpec
from protocol.messages import AppliedVelocity, Battery, ImuState, SonarRange, WheelState
from protocol.node import Abort, Checkpoint
from protocol.ports import PortClosed
from tests.support.devices import HEIGHT, WIDTH, devices, drive, tap, warnings
from tests.support.robots import CALIBRATED_TURBOPI

PERFECT = [f"sim.{name}=0" for name in ("slip", "wheel_scale_error", "wheel_difference", "track_error")]
STOPS = {"arduino": b"m 0 0\r", "turbopi": turbopi_wire.STOP, "car": open_link.STOP}
LINKED = "base.driver=open-link"


def base(robot, *overrides):
    return devices(robot, "lidar.model=none", *overrides, only=["uart"])


def wheel_pose(sim):
    wheels = sim.latest(WheelState)
    return wheels.x, wheels.y, wheels.theta


@pytest.mark.parametrize("robot", [("arduino",), ("car",), ("arduino", LINKED), ("turbopi", LINKED)])
@pytest.mark.parametrize("wiring", [(), ("base.reverse_left=true",), ("base.swap_sides=true", "base.wheel_scale=1.2")])
def test_the_robot_moves_as_told_and_its_wheels_say_so(robot, wiring):
    with base(*robot, *wiring, *PERFECT) as sim:
        sim.run(2.5)
        drive(sim, 3, forward=0.2, left=0.05, turn=0.3)
        assert sim.robot.velocity[0] == approx(0.2, rel=0.03) and sim.robot.velocity[2] == approx(0.3, rel=0.06)
        drive(sim, 1)
        assert wheel_pose(sim) == approx(sim.true_pose, abs=0.02)


@pytest.mark.parametrize("robot", STOPS)
def test_zero_goes_out_when_commands_stop_and_at_exit(robot):
    with base(robot) as sim:
        sim.run(2.5)
        wire = tap(sim.rig, "base")
        drive(sim, 1, forward=0.2)
        last_ns, moving = wire.heard[-1][0] - 50 * MILLISECOND, sim.seen[AppliedVelocity][-1]
        sim.run(0.3)
        stopped = next(each for each in sim.seen[AppliedVelocity] if each.time_ns > last_ns and not each.forward)
        assert 150 * MILLISECOND < stopped.time_ns - moving.time_ns <= 250 * MILLISECOND
        sim.run(0.9)
        assert sim.robot.velocity == (0, 0, 0) and sim.bus.nodes["uart"].counts["command_timeouts"] == 1
        drive(sim, 1, forward=0.2)
    assert wire.heard[-1][1] == STOPS[robot]


def test_a_turbopi_left_running_is_stopped_at_start():
    with base("turbopi") as sim:
        board, driver = sim.rig.emulators["base"], sim.bus.nodes["uart"].links["base"].driver
        board.receive(turbopi_wire.motor_frame([-50, 50, -50, 50]), 0)
        sim.rig.advance(5 * SECOND)
        assert sim.robot.velocity[0] > 0.2
        sim.rig.act(driver.opened(0)[0])
        assert board.duties == [0, 0, 0, 0]


@pytest.mark.parametrize("robot", STOPS)
def test_a_board_that_never_answers_fails_clearly_in_bounded_time(robot):
    with base(robot) as sim:
        tap(sim.rig, "base").tamper = lambda _: b""
        sim.run(60)
        assert sim.bus.now_ns < 11 * SECOND
        assert "no answer" in sim.bus.abort_reason and sim.robot.settings.base.port in sim.bus.abort_reason


def test_a_restarted_node_waits_for_a_board_that_has_worked():
    with base("arduino") as sim:
        saved = []
        sim.bus.on_effect.append(lambda _, output: isinstance(output, Checkpoint) and saved.append(output.data))
        sim.run(3)

    def aborts(checkpoint):
        node = build_node("uart", RunSpec("up", sim.robot.settings, "."))
        node.restore(checkpoint, [])
        node.on_port(PortClosed("base", "No such file or directory"), 0)
        return any(isinstance(output, Abort) for tick in range(400) for output in node.on_tick(tick * node.tick_ns))

    assert aborts(None) and not aborts(saved[-1])


def test_the_arduino_is_left_to_boot():
    with base("arduino") as sim:
        wire = tap(sim.rig, "base")
        drive(sim, 3, forward=0.2)
        assert wire.heard[0][0] >= 2 * SECOND and wire.heard[0][1] == b"b\r" and sim.robot.velocity[0] > 0.15


def test_the_arduinos_counters_may_wrap():
    with base("arduino", *PERFECT) as sim:
        sim.rig.emulators["base"].offsets = 2**31 - 500, -(2**31) + 500
        sim.run(2.5)
        drive(sim, 2, turn=-1)
        drive(sim, 1)
        assert wheel_pose(sim) == approx(sim.true_pose, abs=0.01) and sim.true_pose[2] < -1.9
        assert len({wheels.epoch for wheels in sim.seen[WheelState]}) == 1


def test_speeds_between_whole_counts_are_right_on_average():
    with base("arduino", "base.counts_per_turn=90", "sim.dead_speed=0", *PERFECT) as sim:
        sim.run(2.5)
        drive(sim, 10, forward=0.05)  # 0.73 counts a period
        assert sim.robot.wheel_travel[0] == approx(0.5, rel=0.05)


def test_a_damaged_count_is_dropped_and_a_reset_board_starts_a_new_epoch():
    with base("arduino", *PERFECT) as sim:
        sim.run(2.5)
        drive(sim, 2, forward=0.3)
        wire = tap(sim.rig, "base")
        wire.tamper = lambda data: data.replace(b" ", b" 9")
        drive(sim, 0.05, forward=0.3)
        wire.tamper = bytes
        drive(sim, 1)
        assert wheel_pose(sim) == approx(sim.true_pose, abs=0.01)
        epoch = sim.latest(WheelState).epoch
        wire.opened(sim.bus.now_ns)
        sim.run(3)
        assert sim.latest(WheelState).epoch != epoch and sim.bus.nodes["uart"].facts()["base"] == "ok"


def test_an_uncalibrated_turbopi_drives_and_says_so():
    with base("turbopi") as sim:
        drive(sim, 2, forward=0.02)
        assert sim.true_pose[0] > 0.15 and "uncalibrated" in warnings(sim)
        assert not sim.latest(AppliedVelocity).calibrated and not sim.bus.nodes["uart"].facts()["calibrated"]
        assert sim.latest(WheelState) is None


@pytest.mark.parametrize("velocity", [(0.2, 0, 0), (0, -0.15, 0), (0, 0, 1), (0.1, 0.1, 0), (0.12, 0, 0.3)])
def test_a_calibrated_turbopi_moves_as_told_even_with_wheels_in_the_dead_band(velocity):
    with base("turbopi", *CALIBRATED_TURBOPI, "sim.slip=0") as sim:
        drive(sim, 4, *velocity)
        drive(sim, 1)
        assert sim.robot.wheel_travel == approx([4 * part for part in velocity], rel=0.05, abs=0.02)
        assert sim.latest(AppliedVelocity).calibrated and not warnings(sim)


def test_the_turbopi_keeps_its_direction_at_full_duty():
    with base("turbopi") as sim:
        sim.run(0.1)
        drive(sim, 0.05, forward=2, turn=2 / 0.126 * 0.85 / 3)
        assert sim.rig.emulators["base"].duties == approx([-50, 100, -50, 100])


def test_a_sagging_battery_is_not_low_and_a_flat_one_stays_low():
    with base("turbopi", "emulation.battery_volts=7.2") as sim:
        drive(sim, 1.5, forward=0.15)
        drive(sim, 3)
        assert min(each.volts for each in sim.seen[Battery]) < 7.1 and not any(each.low for each in sim.seen[Battery])
        drive(sim, 5, turn=1)
        drive(sim, 3)
        assert sim.latest(Battery).volts > 7.1 and sim.latest(Battery).low and "battery is low" in warnings(sim)


def test_a_turbopi_with_no_imu_works():
    with base("turbopi", "emulation.board_has_imu=false") as sim:
        drive(sim, 12, turn=1)
        assert sim.latest(ImuState) is None and sim.bus.nodes["uart"].facts()["base"] == "ok"


def test_the_turbopis_gyro_learns_its_bias():
    with base("turbopi", "sim.gyro_bias_deg=3") as sim:
        sim.run(2)
        drive(sim, 20, forward=0.15, turn=0.3)
        assert sim.latest(ImuState).heading == approx(sim.robot.heading - sim.start[2], abs=0.06)


IMUS = [("turbopi",), ("car",), ("arduino", "imu.model=bno08x"), ("arduino", "imu.model=open-link")]


@pytest.mark.parametrize("robot", IMUS)
@pytest.mark.parametrize("reverse", ["false", "true"])
def test_heading_runs_on_past_half_a_turn(robot, reverse):
    with devices(*robot, "lidar.model=none", f"imu.reversed={reverse}") as sim:
        sim.run(2.5)
        drive(sim, 7, forward=0.3, turn=0.6)
        turned = sim.robot.heading - sim.start[2]
        assert turned > math.pi and sim.latest(ImuState).heading == approx(turned, abs=0.08)
        assert {(each.healthy, each.epoch) for each in sim.seen[ImuState]} == {(True, sim.latest(ImuState).epoch)}


@pytest.mark.parametrize("model", ["bno08x", "open-link"])
def test_a_reset_imu_starts_a_new_epoch_with_no_jump(model):
    with devices("arduino", "lidar.model=none", f"imu.model={model}") as sim:
        drive(sim, 4.4, turn=0.2)
        before = sim.latest(ImuState)
        sim.rig.emulators["imu"].reset()
        sim.run(0.1)
        after = sim.latest(ImuState)
        assert after.healthy and after.epoch != before.epoch and after.heading == approx(before.heading, abs=0.05)


def test_a_pico_at_its_repl_is_unhealthy_until_it_is_back():
    with devices("arduino", "lidar.model=none", "imu.model=open-link") as sim:
        sim.run(1)
        sim.rig.emulators["imu"].crash()
        sim.run(0.05)
        assert not sim.latest(ImuState).healthy
        sim.run(15)
        assert not sim.latest(ImuState).healthy and "MicroPython's prompt" in sim.bus.nodes["sensors"].facts()["imu"]
        sim.rig.emulators["imu"].reset()
        sim.run(0.2)
        assert sim.latest(ImuState).healthy and sim.bus.nodes["sensors"].facts()["imu"] == "ok"


def test_a_missing_imu_is_a_warning_and_the_run_goes_on():
    with devices("arduino", "lidar.model=none", "imu.model=bno08x") as sim:
        tap(sim.rig, "imu").tamper = lambda _: b""
        sim.run(12)
        assert sim.bus.abort_reason is None and "no answer from the BNO08x" in warnings(sim)


def test_a_boards_fault_and_a_newer_link_are_reported():
    with base("car") as sim:
        tap(sim.rig, "base").tamper = lambda _: open_link.encode(open_link.Fault("no encoder"))
        sim.run(1)
        assert warnings(sim).count("no encoder") == 1
    with base("car") as sim:
        tap(sim.rig, "base").tamper = lambda _: b"$2 I car*%s\n" % checksum(b"2 I car")
        sim.run(11)
        assert "version 2" in sim.bus.abort_reason


def test_the_sonar_sees_what_is_below_the_lidar():
    world = World.room(WIDTH, HEIGHT).turned_box(
        (1.8 + 0.7 * math.cos(0.4), 1.5 + 0.7 * math.sin(0.4), 0.4), 0.2, 0.6, Material.LOW
    )
    with devices("turbopi", "sonar.enabled=true", "sonar.setback=0.02", world=world) as sim:
        sim.run(3)
        distances = sorted(each.distance for each in sim.seen[SonarRange])
        assert len(distances) == approx(30, abs=2) and distances[15] == approx(0.6 - 0.095, abs=0.04)


@pytest.mark.parametrize(
    ("command", "starts_in"), [(b"m 2 2\r", None), (b"m 3 3\r", (1.4, 1.9)), (b"o 60 60\r", (0, 0.2))]
)
def test_the_arduinos_speed_loop_loses_small_errors(command, starts_in):
    with devices("arduino", "sim.dead_speed=0", only=["sensors"]) as sim:
        sim.rig.emulators["base"].receive(command, 0)
        started = sim.run(1.95, lambda: sim.robot.velocity[0] > 0)
        assert starts_in[0] < sim.bus.now_ns / SECOND < starts_in[1] if starts_in else not started
