"""Orders to the planner, carried out by the real nodes."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

from bridges.formats.maps import load_notes
from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol import messages as m
from protocol.geometry import wrap
from protocol.messages import MissionState, OrderState
from tests.support.simulated import simulate

SQUARE = m.Zone("rug", ((1.0, -0.6), (2.0, -0.6), (2.0, 0.6), (1.0, 0.6)))


@contextmanager
def started(world=None, robot="sim", *overrides, start=(1.0, 2.0, 0.0), **options):
    """Once the first map is there. `sim.track` is the true track in the map frame."""
    with simulate(world or World.room(5, 4), robot, *overrides, start=start, **options) as sim:
        sim.track = []
        sim.bus.on_frame.append(lambda _, sent: isinstance(sent.body, m.Pose2D) and sim.track.append(sim.true_pose))
        assert sim.run(10, lambda: sim.latest(m.MissionStatus).home)
        sim.run(1.5)
        yield sim


def assert_arrives(sim, command, x, y, within=0.1, wait=60):
    answer = sim.order(command, wait)
    assert answer.state is OrderState.DONE, answer.detail
    assert math.dist(sim.true_pose[:2], (x, y)) < within
    assert sim.robot.contacts == sim.robot.low_contacts


@pytest.mark.parametrize(("robot", "within", "askew"), [("sim", 0.1, 0.06), ("turbopi", 0.1, 0.1), ("car", 0.2, 0.25)])
def test_goto_with_a_heading_and_home(robot, within, askew):
    with started(World.room(5, 4).disc((2.5, 2), 0.2), robot) as sim:
        assert_arrives(sim, m.Goto(2.5, 1.0, -2.0), 2.5, 1.0, within)
        assert abs(wrap(sim.true_pose[2] + 2.0)) < askew
        assert_arrives(sim, m.Home(), 0, 0, within)
        assert sim.latest(m.MissionStatus).state is MissionState.IDLE


def test_goals_that_cannot_be_met_are_refused_with_the_reason():
    world = World.room(5, 4).box(3, 0, 3.1, 1.9).box(3, 2.1, 3.1, 4)
    with started(world) as sim:
        sim.order(m.Annotate(m.MapNotes((m.Zone("pit", ((0, 1), (1, 1), (0, 2))),), (m.Place("desk", 1, -1),))))
        refusals = [
            (m.Goto(40, 0), "unmapped"),
            (m.Goto(0.2, 1.2), "keep-out"),
            (m.Visit("attic"), "desk"),
            (m.Goto(3.6, 0), "no path"),
        ]
        for command, reason in refusals:
            answer = sim.order(command, wait=5)
            assert (answer.state, reason in answer.detail) == (OrderState.FAILED, True), answer
        sim.order(m.Stop())
        sim.run(0.1)
        assert "resume" in sim.order(m.Home()).detail
        assert sim.distance_from_start < 0.02


def test_zones_are_avoided_and_saved_with_the_places(tmp_path):
    notes = m.MapNotes((SQUARE,), (m.Place("Kitchen", 3.0, 0.0),))
    with started(folder=tmp_path) as sim:
        assert sim.order(m.Annotate(notes)).state is OrderState.DONE
        assert_arrives(sim, m.Visit("kitchen"), 3, 0)
    assert all(abs(y) > 0.6 + 0.12 for x, y, _ in sim.track if 1 < x < 2)
    assert load_notes(tmp_path) == sim.latest(m.MapNotes) == notes


def test_a_zone_drawn_over_the_robot_is_left_by_the_shortest_way():
    with started() as sim:
        sim.order(m.Annotate(m.MapNotes((m.Zone("wet", ((-2, -0.2), (2.5, -0.2), (2.5, 3), (-2, 3))),))))
        assert_arrives(sim, m.Goto(3.2, 0.8), 3.2, 0.8)
    assert all(y < -0.2 for x, y, _ in sim.track if 0.6 < x < 2.5)


def test_pause_holds_and_a_new_order_replaces_the_old():
    with started() as sim:
        first = sim.order(m.Goto(3, 0), wait=2)
        sim.order(m.Pause())
        sim.run(1)
        paused_at = sim.true_pose
        sim.run(2)
        assert math.dist(paused_at[:2], sim.true_pose[:2]) < 0.005
        assert sim.latest(m.MissionStatus).state is MissionState.PAUSED
        sim.order(m.Resume())
        assert sim.run(5, lambda: sim.true_pose[0] > paused_at[0] + 0.3)
        assert_arrives(sim, m.Goto(1, 1), 1, 1)
    assert [answer.state for answer in sim.seen[m.OrderStatus] if answer.id == first.id][-1] is OrderState.FAILED


def test_a_start_inside_the_safety_margin_is_left_without_contact():
    with started(start=(1.0, 0.14, -math.pi / 2)) as sim:
        assert_arrives(sim, m.Goto(-1.5, 1.0), -1.5, 1.0)
        assert_arrives(sim, m.Home(), 0, 0, within=0.15)


def test_a_false_cell_under_the_robot_does_not_hold_it():
    with started() as sim:
        last = sim.latest(m.GridUpdate)
        sim.bus.send(m.GridUpdate(last.revision + 1, False, 0.05, -1, -1, np.full((2, 2), 60, np.int8)), "mapper")
        assert_arrives(sim, m.Goto(1, 0), 1, 0)


def test_something_below_the_lidar_is_remembered_and_driven_round():
    with started(World.room(5, 4).box(2.4, 1.8, 2.6, 2.2, Material.LOW)) as sim:
        assert_arrives(sim, m.Goto(3, 0), 3, 0, wait=90)
        bumps = sim.robot.contacts
        assert_arrives(sim, m.Goto(1.0, 0.0), 1, 0)
        assert_arrives(sim, m.Home(), 0, 0)
    assert 1 <= bumps <= 3


def test_it_goes_round_someone_who_steps_into_the_way():
    with started() as sim:
        sim.robot.walkers = [Walker(2.4, 3.2, radius=0.25, route=[(2.4, 2.0)])]
        assert_arrives(sim, m.Goto(3, 0), 3, 0, wait=30)


def test_it_waits_for_someone_who_stands_in_the_only_door():
    world = World.room(5, 4).box(2.5, 0, 2.6, 1.6).box(2.5, 2.4, 2.6, 4)
    with started(world) as sim:
        walker = Walker(3.6, 2.0, radius=0.2, route=[(2.55, 2.0)])
        sim.robot.walkers = [walker]
        answer = sim.order(m.Goto(3, 0), wait=15)
        assert sim.true_pose[0] < 1.4
        walker.route = [(3.2, 2.0), (3.2, 3.5)]
        assert sim.run(30, lambda: sim.seen[m.OrderStatus][-1].state is not OrderState.ACCEPTED)
    assert (sim.seen[m.OrderStatus][-1].id, sim.seen[m.OrderStatus][-1].state) == (answer.id, OrderState.DONE)
    assert sim.robot.contacts == 0


def test_a_long_body_passes_a_door_in_which_it_could_not_turn():
    world = World.room(6, 4).box(3, 0, 3.1, 1.6).box(3, 2.35, 3.1, 4)
    body = "body.polygon=[[0.33, 0.16], [-0.33, 0.16], [-0.33, -0.16], [0.33, -0.16]]"
    with started(world, "sim", body, start=(1.0, 1.5, 0.0)) as sim:
        assert_arrives(sim, m.Goto(4, 1), 4, 1)
