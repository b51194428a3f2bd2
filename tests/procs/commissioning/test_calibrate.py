"""`calibrate` on emulated robots whose true values are hidden from it."""

import io
import itertools
import math
import re

import numpy as np
import pytest

from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics
from bridges.sim.rig import Rig
from bridges.sim.robot import SimulatedRobot
from bridges.sim.world import World
from procs.cli.main import main
from procs.commissioning import polarity as signs
from procs.commissioning.calibration import Calibration, with_changes
from procs.commissioning.measured_drive import MeasuredMotion
from procs.commissioning.port_backends import LockstepPorts
from protocol.config.loader import load_settings
from protocol.errors import TandemError
from tests.support.calibrating import BACKWARDS, HIDDEN, calibrate, furnished, misses
from tests.support.devices import tap
from tests.support.robots import GPIO_ENCODERS

FILE = """\
# Rover, the second build
profile = "arduino"

[Base]
Wheel-Diameter = 0.065  # from the shop

[lidar]
x = 0.04

[emulation]
lidar_yaw_deg = 176.5
base_wheel_diameter = 0.078
base_reverse_right = true
"""


def test_the_command_measures_a_miswired_robot_and_keeps_the_files_comments(tmp_path):
    path = tmp_path / "rover.toml"
    path.write_text(FILE, encoding="utf-16", newline="\r\n")
    believed = load_settings(str(path))
    assert (
        main(["calibrate", "--robot", str(path), "--sim", "hall", "--fast", "--yes", "--set", "dashboard.port=0"]) == 0
    )
    saved = tmp_path / "rover-sim.toml"
    found = load_settings(str(saved))
    assert not misses(found, believed) and found.base.reverse_right and not found.base.reverse_left
    assert found.emulation.truth(found.base) == believed.emulation.truth(believed.base)
    assert believed.sim.dead_turn_rate < found.body.min_turn_rate < 1.4 * believed.sim.dead_turn_rate
    assert "# Rover, the second build" in saved.read_text() and "# from the shop" in saved.read_text()
    assert load_settings(str(path)) == believed and "dashboard" not in saved.read_text()


@pytest.mark.parametrize("robot", ["turbopi", "car"])
def test_comes_within_three_percent_and_a_degree(robot):
    found, body = calibrate(robot, *BACKWARDS, *HIDDEN[robot], "emulation.imu_reversed=true")
    assert not misses(found, body.settings) and found.imu.reversed
    assert body.contacts == 0 and body.velocity == (0, 0, 0)


@pytest.mark.parametrize(("both", "swap", "flip", "yaw"), list(itertools.product([False, True], repeat=4)))
def test_an_onlooker_settles_every_sign(both, swap, flip, yaw):
    believed = load_settings("arduino")
    wiring = {"base.reverse_left": both, "base.reverse_right": both, "base.swap_sides": swap}
    true = with_changes(believed, wiring | {"lidar.upside_down": flip})
    forward, turn = (
        forward_kinematics(true.base, *inverse_kinematics(believed.base, 1, 0))[0],
        forward_kinematics(true.base, *inverse_kinematics(believed.base, 0, 1))[1],
    )
    seen = [forward * math.cos(yaw * math.pi), 0, 0], [0, 0, -turn if flip else turn]
    ahead, left = (MeasuredMotion(np.array(travel), np.array(travel), None, None, 1) for travel in seen)
    assert with_changes(believed, signs.mend_directions(ahead, left, believed, forward > 0, turn > 0)) == true
    if not flip and not yaw and not (both and swap):
        assert with_changes(believed, signs.mend_directions(ahead, left, believed, None, None)) == true


@pytest.mark.parametrize(
    ("world", "overrides", "words"),
    [
        (World.room(4, 4).box(2.5, 1, 3, 3), (), "clear all round"),
        (World.room(40, 3.4), ("lidar.range_max=1.9",), "two directions"),
        (World.room(4, 4), ("sim.dead_speed=1",), "does not move"),
    ],
)
def test_says_what_is_wrong_with_the_place_or_the_robot(world, overrides, words):
    with pytest.raises(TandemError, match=words):
        calibrate("arduino", *overrides, world=world)


@pytest.mark.parametrize("typed", ["n\n", "", "maybe\nno\n"])
def test_nothing_is_moved_or_saved_without_a_yes(typed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert main(["calibrate", "--fast"]) == 1
    assert "Checking" not in capsys.readouterr().out and not list(tmp_path.iterdir())


@pytest.mark.parametrize("words", [["--robot", "maqueen"], ["--out", "taken.toml"], ["--out", "nowhere/robot.toml"]])
def test_bad_usage_is_refused_before_anything_moves(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.toml").write_text("mine")
    assert main(["calibrate", "--sim", "flat", "--fast", "--yes", *words]) == 2
    assert (tmp_path / "taken.toml").read_text() == "mine"


def test_it_measures_a_base_with_no_encoders_and_trims_its_weaker_motor():
    found, body = calibrate("jetbot", *HIDDEN["jetbot"])
    assert not misses(found, body.settings) and -0.04 < found.base.duty_trim < -0.02


def test_on_gpio_it_mends_a_reversed_encoder_by_itself():
    found, body = calibrate(*GPIO_ENCODERS, "emulation.left_encoder=reversed", "emulation.base_reverse_right=true")
    assert found.gpio.reverse_left_encoder and found.base.reverse_right and not misses(found, body.settings)


@pytest.mark.parametrize(
    ("robot", "left", "right", "words"),
    [
        ("arduino", "reversed", "reversed", "left .* A and B leads; and the right .* A and B leads"),
        ("arduino", "ok", "dead", "^the right channel's motor turns, but its encoder does not count"),
        ("waveshare", "reversed", "ok", "^the left .* A and B leads. Then"),
        ("turtlebot3", "ok", "reversed", "^the right wheel counts against its command"),
        ("car", "dead", "ok", "the drive motor does not count"),
    ],
)
def test_a_bad_encoder_is_named_after_a_few_weak_pulses(robot, left, right, words):
    settings = load_settings(robot, [f"emulation.left_encoder={left}", f"emulation.right_encoder={right}"])
    rig = Rig(SimulatedRobot(settings, furnished(), (2.0, 1.7, 0.5)))
    wire = tap(rig, "base")
    with pytest.raises(TandemError, match=words):
        Calibration(settings, LockstepPorts(rig), lambda _: None, lambda _: None, lambda _: None).run()
    assert all(math.dist(row[1:3], (2.0, 1.7)) < 0.25 and abs(row[3] - 0.5) < 1 for row in rig.truth)
    assert not re.search(rb'm (?!0 0)|"T":1,"L":(?!0.0,"R":0.0})', wire.written()), "no speed loop was closed"
