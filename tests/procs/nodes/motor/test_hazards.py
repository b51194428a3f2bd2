"""Bumpers, cliff sensors, keep-out zones and getting free: what the lidar does not show."""

import math

import numpy as np
import pytest

from bridges.sim.world import Material, World
from protocol import messages as m
from tests.support import campaign
from tests.support.driving import FineWorld, driving, path, repeat, seconds_until, stands
from tests.support.simulated import simulate

STRAIGHT = path((0, 0), (2.5, 0))
WITH_SENSORS = ("base.driver=open-link", *campaign.ROUND_SENSORS)


def status(sim):
    return sim.latest(m.MotorStatus)


def warnings(sim):
    return " ".join(sim.bus.nodes["motor"].warnings())


def draw_zone(sim, x0, y0, x1, y1, **options):
    zone = m.Zone("rug", ((x0, y0), (x1, y0), (x1, y1), (x0, y1)), **options)
    sim.bus.send(m.MapNotes((zone,)))
    sim.bus.send(m.MapCorrection(0.0, 0.0, 0.0))
    return zone


def enters(sim, zone):
    return lambda: campaign.overlaps(zone, sim.robot.footprint, sim.true_pose)


@pytest.mark.parametrize("material, cause, words", [(Material.LOW, "bump", "bumped"), (Material.DROP, "cliff", "drop")])
def test_a_sensor_stops_the_wheels_at_once_and_the_robot_backs_off(material, cause, words):
    with driving(World.room(4, 3).box(1.7, 1.0, 2.2, 2.0, material), "sim", *WITH_SENSORS) as sim:
        assert repeat(sim, STRAIGHT, 6, lambda: sim.latest(m.Hazards).bumps or sim.latest(m.Hazards).cliffs)
        assert stands(sim)
        [found] = {each.cause for each in sim.seen[m.Obstruction]}
        assert found == cause and abs(np.array(sim.seen[m.Obstruction][0].points)[:, 0] - 0.7).max() < 0.1
        nearest = sim.true_pose[0]
        repeat(sim, STRAIGHT, 2.5)
        assert sim.true_pose[0] < nearest - 0.1 and sim.robot.falls == 0 and words in warnings(sim)


def test_at_a_drop_a_person_may_only_retreat():
    with driving(World.room(4, 3).box(1.7, 0, 4, 3, Material.DROP), "sim", *WITH_SENSORS) as sim:
        for action in ("forward", "forward", "left"):
            assert "cliff" in sim.order(m.Drive(action, 0.4, 6)).detail
        assert 0.15 < max(velocity.forward for velocity in sim.seen[m.Velocity]) < 0.3
        assert sim.order(m.Drive("backward")).state is m.OrderState.DONE and sim.robot.falls == 0


def test_the_planner_goes_round_a_drop_that_the_robot_has_met():
    world = World.room(4, 3).box(1.8, 1.3, 2.2, 1.7, Material.DROP)
    with simulate(world, "sim", *WITH_SENSORS, start=(1.0, 1.5, 0.0)) as sim:
        sim.run(4)
        assert sim.order(m.Goto(2.2, 0.0)).state is m.OrderState.DONE
        assert sim.robot.falls == 0 and "drop" in warnings(sim)


def test_a_wandering_robot_turns_away_from_a_drop():
    world = World.room(3, 2).box(1.5, 0, 3, 2, Material.DROP)
    with simulate(world, "sim", *WITH_SENSORS, mission="wander", start=(1.0, 1.0, 0.0)) as sim:
        assert sim.run(15, lambda: getattr(sim.latest(m.Hazards), "cliffs", ()))
        assert sim.run(15, lambda: sim.robot.pose[0] < 0.9) and sim.robot.falls == 0


@pytest.mark.parametrize("robot", ["sim", "turbopi"])
def test_a_robot_held_in_front_does_not_back_into_a_zone(robot):
    with driving(World.room(4, 3).box(1.15, 1.0, 1.4, 2.0, Material.LOW), robot) as sim:
        zone = draw_zone(sim, -0.8, -0.5, -0.2, 0.5)
        assert not repeat(sim, STRAIGHT, 10, enters(sim, zone))
        assert sim.seen[m.Obstruction]


def test_a_zone_binds_paths_and_scripts_but_not_a_person():
    with driving(World.room(4, 3)) as sim:
        zone = draw_zone(sim, 0.5, -1.5, 1.0, 1.5)
        assert not repeat(sim, STRAIGHT, 5, enters(sim, zone))
        assert any("keep-out zone" in each.reason for each in sim.seen[m.MotorStatus])
        assert not repeat(sim, m.VelocityRequest(0.3), 1, enters(sim, zone), period=0.1)
        sim.bus.send(m.PathMessage(2))
        assert sim.order(m.Move(0.55 - sim.true_pose[0])).state is m.OrderState.DONE
        repeat(sim, m.VelocityRequest(0.2), 1, period=0.1)
        assert sim.true_pose[0] < 0.58, "from inside, only the way out is open"
        assert repeat(sim, m.VelocityRequest(-0.2), 2, lambda: not enters(sim, zone)(), period=0.1)


def test_an_area_that_is_not_to_be_kept_out_of_is_driven():
    with driving(World.room(4, 3)) as sim:
        assert repeat(sim, STRAIGHT, 3, enters(sim, draw_zone(sim, 0.3, -1, 1, 1, keep_out=False)))


def test_a_beached_robot_tries_each_way_out_then_asks_to_be_lifted():
    with driving(World.room(4, 3)) as sim:
        repeat(sim, STRAIGHT, 2)
        sim.robot.lifted = True  # the wheels spin, and it has no sensor to say so
        sim.seen[m.Velocity].clear()
        assert repeat(sim, STRAIGHT, 12, lambda: status(sim).trapped)
        tried = [(np.sign(each.forward), np.sign(round(each.turn))) for each in sim.seen[m.Velocity]]
        assert {(-1, 0), (0, 1), (0, -1)} <= set(tried)
        assert tried.index((-1, 0)) < tried.index((0, 1)) < tried.index((0, -1))
        assert (1, 0) not in tried[tried.index((-1, 0)) :] and len(sim.seen[m.Obstruction]) == 1
        assert not repeat(sim, STRAIGHT, 2, lambda: not stands(sim)) and "Lift it" in status(sim).reason
        x, y, heading = sim.robot.pose
        for step in range(1, 11):
            sim.robot.carry_to((x - 0.02 * step, y, heading))
            repeat(sim, STRAIGHT, 0.1, period=0.1)
        assert not status(sim).trapped


def test_a_jolt_stops_the_wheels_and_is_reported_where_it_happened():
    with driving(FineWorld.room(4, 3).box(2.0, 0.8, 2.5, 2.2, Material.OVERHANG)) as sim:
        assert repeat(sim, STRAIGHT, 6, lambda: sim.robot.contacts)
        assert seconds_until(sim, lambda: stands(sim)) <= 0.5
        assert repeat(sim, STRAIGHT, 1, lambda: sim.seen[m.Obstruction])
        [found] = sim.seen[m.Obstruction]
        assert found.cause == "jolt" and "jolted" in warnings(sim)
        assert min(math.dist(point, (1.0, 0.0)) for point in found.points) < 0.08


BARRIERS = {
    "drawn wall": m.MapNotes(strokes=(m.Stroke("pen", "wall", ((0.6, -1.5), (0.6, 0.1), (0.7, 1.5)), 0.02),)),
    "drop": m.MapNotes(hazards=tuple((0.6, y / 25) for y in range(-37, 38))),
}


@pytest.mark.parametrize("kind", BARRIERS)
def test_drawn_walls_and_drops_bind_paths_and_scripts_as_zones_do(kind, late):
    with driving(World.room(4, 3)) as sim:
        late(sim)
        sim.bus.send(BARRIERS[kind])
        sim.bus.send(m.MapCorrection(0.0, 0.0, 0.0))
        assert not repeat(sim, STRAIGHT, 4, lambda: sim.true_pose[0] > 0.48)
        assert any(f"a {kind} is in the way" in each.reason for each in sim.seen[m.MotorStatus])
        assert not repeat(sim, m.VelocityRequest(0.3), 2, lambda: sim.true_pose[0] > 0.48, period=0.1)
        assert sim.order(m.Move(0.6)).state is m.OrderState.DONE
