"""Drops, overhangs and a lifted robot, as the simulated body senses them."""

import numpy as np
import pytest

from bridges.sim.robot import SimulatedRobot
from bridges.sim.world import Material, World
from protocol.clock import SECOND
from protocol.config.loader import load_settings

FITTED = ["hazards.bumpers=[[0.085, 0.085], [0.085, -0.085]]", "hazards.cliffs=[[0.11, 0], [-0.11, 0]]"]


def robot_in(world):
    return SimulatedRobot(load_settings("sim", FITTED), world, (1.0, 1.0, 0.0))


def drive(robot, speed, seconds):
    robot.command(speed, 0.0, 0.0)
    robot.advance(robot.now_ns + int(seconds * SECOND))


@pytest.mark.parametrize("material", [Material.DROP, Material.OVERHANG])
def test_no_beam_sees_it(material):
    robot = robot_in(World.room(3, 2).box(1.5, 0, 2, 2, material))
    assert robot.cast(np.zeros(1), np.zeros(1), (0, 0), 12, low=True)[0] == pytest.approx(2.0)


def test_a_cliff_sensor_sees_a_drop_before_the_robot_falls():
    robot = robot_in(World.room(3, 2).box(1.5, 0, 2, 2, Material.DROP))
    drive(robot, 0.2, 2.2)
    assert (robot.cliffs_seen(), robot.falls, robot.wheel_dropped) == ((True, False), 0, False)
    drive(robot, 0.2, 3)
    assert (robot.falls, robot.contacts, robot.wheel_dropped) == (1, 0, True)
    assert robot.pose[0] == pytest.approx(1.5, abs=0.02)


@pytest.mark.parametrize(("edge", "pressed"), [(0.0, (True, True)), (1.1, (True, False))])
def test_an_overhang_presses_the_bumpers_on_its_side_until_the_robot_backs_away(edge, pressed):
    robot = robot_in(World.room(3, 2).box(1.5, edge, 2, 2, Material.OVERHANG))
    drive(robot, 0.3, 2.5)
    drive(robot, 0.0, 1)
    assert (robot.bumpers_pressed(), robot.contacts) == (pressed, 1)
    drive(robot, -0.1, 0.3)
    assert robot.bumpers_pressed() == (False, False)


def test_a_lifted_robot_spins_its_wheels_and_sees_no_floor():
    robot = robot_in(World.room(3, 2))
    robot.lifted = True
    drive(robot, 0.3, 1)
    assert robot.pose == (1.0, 1.0, 0.0) and robot.wheel_travel[0] > 0.2
    assert robot.wheel_dropped and robot.cliffs_seen() == (True, True)
