"""The Maqueen's firmware on its emulated board and ranger, with no host or with a scripted one."""

import math

import pytest

from bridges.devices.open_link.codec import BoardMove, Fault, Identity, Ranges, Steer, TwistCommand, Wheels, wheel_step
from bridges.sim.emulators.maqueen import board as emulated_board
from bridges.sim.emulators.maqueen import emulator
from bridges.sim.emulators.maqueen import ranger as emulated_ranger
from bridges.sim.floor_plans import furnished_room
from bridges.sim.world import Material, World
from protocol.clock import MILLISECOND
from protocol.geometry import between
from tests.support import wandering
from tests.support.maqueens import Bare, alone, trip_of


def in_the_open(*overrides):
    return Bare(World.room(6, 6), *overrides)


def test_it_stands_still_until_button_a_which_starts_and_stops_it():
    bare = in_the_open()
    bare.run(2)
    assert bare.robot.pose == bare.robot.world.start and bare.latest(Identity).name == "maqueen"
    for moving in (True, False, True):
        bare.press("A")
        bare.run(1.5)
        assert bare.is_moving == moving


@pytest.mark.parametrize(("distance", "degrees"), [(0.2, 0), (-0.15, 0), (0, 90), (0, -45)])
def test_the_boards_own_moves_are_exact_and_run_once(distance, degrees):
    bare = in_the_open()
    bare.run(3, BoardMove(1, distance, math.radians(degrees)))
    x, _, turned = between(bare.robot.world.start, bare.robot.pose)
    assert (x, math.degrees(turned)) == (pytest.approx(distance, abs=0.02), pytest.approx(degrees, abs=5))


@pytest.mark.parametrize(("source", "error"), [("speeds", 0.05), ("ticks", 0.02), ("command", 0.2)])
@pytest.mark.parametrize("speed", [0.2, -0.1])
def test_each_source_of_odometry_follows_the_wheels(source, error, speed):
    bare = in_the_open(f"maqueen.odometry={source}")
    bare.run(4, TwistCommand(speed))
    bare.run(1, TwistCommand())
    travel = sum(wheel_step(0, metres) for metres in bare.latest(Wheels).travel) / 2
    assert travel == pytest.approx(bare.robot.wheel_travel[0], rel=error)


@pytest.mark.parametrize("command", [TwistCommand(0.2), BoardMove(1, 2.0, 0.0)])
def test_a_silent_host_stops_it_and_it_does_not_go_back_to_wandering(command):
    bare = in_the_open()
    bare.press("A")
    bare.run(1, command)
    assert bare.robot.velocity[0] > 0.1
    bare.run(0.6)
    assert bare.robot.velocity[0] < 0.02
    bare.run(1)
    assert not bare.is_moving


def test_a_command_for_a_car_stops_it():
    bare = in_the_open()
    bare.run(1, TwistCommand(0.2))
    bare.run(1, Steer(0.2, 0.0))
    assert not bare.is_moving


def test_it_waits_while_the_ranger_is_unplugged():
    bare = in_the_open()
    bare.press("A")
    bare.run(1)
    ranger = bare.emulator.bus.devices.pop(0x33)
    bare.run(2)
    assert not bare.is_moving and "8x8 ranger" in bare.latest(Fault).text and bare.emulator.program.sign == "?"
    bare.emulator.bus.devices[0x33] = ranger
    bare.run(6)
    assert bare.is_moving


def test_a_board_that_comes_back_is_stopped():
    bare = in_the_open()
    bare.press("A")
    bare.run(1)
    board = bare.emulator.bus.devices.pop(emulated_board.ADDRESS)
    bare.run(1.1)
    assert "switch it on" in bare.latest(Fault).text
    bare.emulator.bus.devices[emulated_board.ADDRESS] = board
    bare.run(1.5)
    assert not bare.is_moving


def test_the_ranger_reports_walls_and_not_the_floor():
    bare = Bare(World.room(3, 3).box(2.05, 1.5, 3, 3))
    bare.run(0.3)
    frame = bare.latest(Ranges)
    assert frame.first > 0 > frame.step
    assert frame.ranges[1:3] + frame.ranges[5:7] == pytest.approx((0.53, 0.52, 1.5, 1.55), abs=0.07)


@pytest.mark.parametrize("seed", range(8))
def test_it_gets_out_of_a_corner(seed):
    world = wandering.corner(seed)
    truth, touched = alone(world, 4, seed)
    assert not touched and wandering.time_to_get_out(world, truth) < 3


@pytest.mark.parametrize("seed", range(3))
def test_it_gets_out_of_a_dead_end_30_cm_wide(seed):
    world = World.room(3, 2).box(1.5, 0, 3, 2).box(1.5, 0.85, 2.8, 1.15, Material.FREE)
    bare = Bare(world, start=(2.0, 1.0, 0.0), seed=seed)
    bare.press("A")
    bare.run(30)
    truth, touched = trip_of(bare.rig)
    assert not touched and truth[:, 1].min() < 1.4


def test_it_frees_itself_from_what_is_too_low_to_see(monkeypatch):
    monkeypatch.setattr(emulated_ranger, "LOW_OBSTACLE_HEIGHT", 0.02)
    bare = Bare(World.room(4, 3).box(2.5, 1.0, 2.6, 2.0, Material.LOW))
    bare.press("A")
    bare.run(15)
    assert bare.robot.contacts > 0 and math.dist(bare.robot.pose[:2], (2.43, 1.5)) > 0.6


@pytest.mark.parametrize("hardware", ["as emulated", "slow processor", "weak motors", "strong motors", "points only"])
def test_it_wanders_smoothly_on_hardware_that_differs(hardware, monkeypatch):
    if hardware == "slow processor":
        monkeypatch.setattr(emulator, "LOOP_NS", 60 * MILLISECOND)
    if hardware.endswith("motors"):
        monkeypatch.setattr(emulated_board, "TOP_SPEEDS", (0.3, 0.32) if hardware == "weak motors" else (0.7, 0.66))
    bare = Bare(furnished_room(2))
    bare.emulator.bus.ranger.whole_frames = hardware != "points only"
    bare.press("A")
    bare.run(60)
    truth, touched = trip_of(bare.rig)
    assert not touched and wandering.oscillations(truth) == 0 and wandering.mean_speed(truth) > 0.1


def test_the_measures_can_tell_a_bad_driver():
    for turns, oscillations in ([1.5, -1.5] * 6, 4), ([1.5] * 12, 0):
        driver = Bare(World.room(4, 4))
        for turn in turns:
            driver.run(0.5, TwistCommand(0.15, 0.0, turn))
        assert wandering.oscillations(trip_of(driver.rig).truth) == oscillations
    bare = Bare(World.room(1, 1))
    bare.run(3, TwistCommand(0.2))
    assert wandering.least_clearance(bare.robot.world, trip_of(bare.rig).truth) < wandering.TOUCHING


@pytest.mark.parametrize("believed", ["true", "false"])
def test_the_emulated_board_turns_its_own_way_whatever_the_robot_file_says(believed):
    bare = Bare(World.room(2, 2), f"maqueen.positive_is_left={believed}")
    bare.run(1.5, BoardMove(1, 0.0, 1.0))
    assert bare.robot.heading == pytest.approx(1.0 if believed == "true" else -1.0, abs=0.15)


@pytest.mark.parametrize("believed", ["true", "false"])
def test_the_emulated_ranger_has_its_own_left(believed):
    bare = Bare(World.room(2, 2).box(1.3, 1.02, 1.5, 1.4), f"maqueen.left_column_first={believed}")
    bare.run(0.5)
    ranges = bare.latest(Ranges).ranges
    assert (ranges[1] < ranges[-2]) == (believed == "true")
