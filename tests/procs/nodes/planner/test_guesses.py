"""Marks that are only guesses are looked at again. Drops and what a person drew stand for good."""

import json
import math
import shutil

import numpy as np
import pytest

from bridges.formats.maps import NOTES_FILE, load_notes
from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from procs.nodes.planner.node import build
from procs.runtime.lockstep.runner import Lockstep
from procs.table import build_node
from protocol import messages as m
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.geometry import between
from tests.procs.nodes.planner.test_hidden_obstacles import scan_at_a_gap
from tests.procs.nodes.planner.test_planner_node import GRID, feed, locate, planner
from tests.support import campaign
from tests.support.courses import Course, bent, corridors, record
from tests.support.driving import FineWorld
from tests.support.saved_maps import is_localised
from tests.support.simulated import simulate

DONE, FAILED = m.OrderState.DONE, m.OrderState.FAILED
BUMPERS = ("sim", "base.driver=open-link", *campaign.ROUND_SENSORS)
START, KITCHEN = (1.5, 1.0, 0.0), m.Goto(2.5, 1.0)
DOOR = 3.0, 1.2, 3.1, 2.0
CORRIDOR = m.GridUpdate(0, True, 0.05, -21, -10, np.pad(np.full((18, 100), -5, np.int8), 1, constant_values=5))


def two_rooms(door=Material.FREE):
    return World.room(5, 3).box(3, 0, 3.1, 3).box(*DOOR, door).box(0, 2.4, 1.0, 3).disc((4.5, 0.5), 0.2)


def marks(sim):
    return sim.latest(m.MapNotes).marks


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    site = tmp_path_factory.mktemp("explored") / "site"
    with simulate(two_rooms(), mission="explore", site=site, start=START) as sim:
        assert sim.run_mission(200).state is m.MissionState.DONE
    return site


@pytest.fixture
def site(explored, tmp_path):
    return shutil.copytree(explored, tmp_path / "site")


def begin(sim, late=lambda sim: None):
    late(sim)
    assert sim.run(20, lambda: is_localised(sim))


@pytest.mark.parametrize(("radius", "side", "speed"), [(0.09, 0.6, 0.4), (0.05, 0.45, 0.38), (0.12, 0.7, 0.41)])
def test_a_cat_that_walks_beside_the_robot_is_no_pane(radius, side, speed, late):
    with simulate(World.room(3, 4).box(0, 3.4, 1.2, 4), start=(0.4, 1.5, 0), watch=[m.MapNotes]) as sim:
        late(sim)
        sim.run(5)
        sim.order(m.Goto(2.2, 0), wait=0)
        sim.run(5, lambda: sim.robot.pose[0] > 0.55)
        sim.robot.walkers.append(Walker(sim.robot.pose[0], 1.5 + side, 0, speed, radius, route=[(2.8, 1.5 + side)]))
        sim.run(8)
        assert sim.true_pose[0] > 2.1 and not any(notes.marks for notes in sim.seen[m.MapNotes])


@pytest.mark.parametrize("goes_on", [True, False])
def test_a_flat_glint_is_a_pane_only_if_it_stops_with_the_robot(tmp_path, goes_on):
    cells = GRID.cells.copy()
    cells[:32, 101] = cells[50:, 101] = 30
    with planner(tmp_path) as bus:
        y = glint_y = -0.25
        feed(bus, m.Pose2D(0, 1.3, y, 0), m.MapCorrection(0, 0, 0), m.GridUpdate(0, True, 0.05, -61, -41, cells))
        feed(bus, m.Order("a", m.Goto(2.6, 0)))
        for _ in range(16):
            step = 0.035 * bool(bus.latest[m.PathMessage].waypoints)
            y, glint_y = y + step, glint_y + (0.035 if goes_on else step)
            feed(bus, *scan_at_a_gap(1.3, y, lambda _, ys, at=glint_y: np.abs(ys - at) < 0.05), seconds=0.1)
        assert [mark.cause for mark in bus.latest[m.MapNotes].marks] == ([] if goes_on else ["pane"])


def test_a_glossy_door_is_a_pane_while_it_is_shut_and_gone_once_it_is_open(site, late):
    for door, state, causes in ((Material.GLOSSY, FAILED, ["pane"]),) * 2 + ((Material.FREE, DONE, []),):
        with simulate(two_rooms(door), "sim", "planner.patience=3", site=site, start=START) as sim:
            begin(sim, late)
            assert sim.order(KITCHEN, wait=120).state is state and sim.robot.contacts == 0
            assert [mark.cause for mark in marks(sim)] == causes
        assert len(load_notes(site).strokes) == len(causes)


def across_the_door(site, name):
    ends = [between(START, (3.05, y, 0))[:2] for y in (1.1, 2.1)]
    strokes = [{"id": name, "tool": "mirror", "points": ends, "width": 0.1}]
    (site / NOTES_FILE).write_text(json.dumps({"version": 2, "strokes": strokes}))


@pytest.mark.parametrize(("name", "state"), [("mirror-1", DONE), ("3fa9c2d1", FAILED)])
def test_a_false_mirror_of_the_last_release_goes_and_one_that_a_person_drew_stays(site, name, state):
    across_the_door(site, name)
    with simulate(two_rooms(), "sim", "planner.patience=3", site=site, start=(0.6, 0.8, 0)) as sim:
        begin(sim)
        assert sim.order(KITCHEN, wait=120).state is state
    assert bool(load_notes(site).strokes) == (state is FAILED)


def test_exploring_a_site_looks_at_its_old_panes(site):
    across_the_door(site, "mirror-1")
    with simulate(two_rooms(), mission="explore", site=site, start=(0.6, 0.8, 0)) as sim:
        assert sim.run_mission(200).state is m.MissionState.DONE and not marks(sim)


def test_a_shoe_in_the_only_door_is_tried_again_at_a_creep(site, late):
    shod = two_rooms().box(2.95, 1.2, 3.15, 2.0, Material.LOW)
    with simulate(shod, *BUMPERS, "planner.patience=3", site=site, start=START) as sim:
        begin(sim, late)
        answer = sim.order(KITCHEN, wait=200)
        assert answer.state is FAILED and "a bump" in answer.detail
    assert {mark.cause for mark in load_notes(site).marks} == {"bump"}
    with simulate(two_rooms(), *BUMPERS, site=site, start=START, watch=[m.Velocity]) as sim:
        begin(sim, late)
        before, speeds = len(marks(sim)), []
        sim.bus.on_frame.append(
            lambda _, sent: (
                type(sent.body) is m.Velocity and 2.75 < sim.robot.pose[0] < 2.95 and speeds.append(sent.body.forward)
            )
        )
        assert sim.order(KITCHEN).state is DONE
        assert 0 < max(speeds) < 0.13 and len(marks(sim)) < before
        speeds.clear()
        assert sim.order(m.Goto(0, 0)).state is DONE and min(speeds) > 0.13, "the way back needs no second look"


def legs(between_them, material):
    world = FineWorld.room(5, 2.4).box(0, 0, 0.4, 0.5).disc((2.5, 0.3), 0.025).disc((2.5, 2.1), 0.025)
    return world.box(2.5, 1.2 - between_them / 2, 2.6, 1.2 + between_them / 2, material)


def test_the_edge_guessed_from_a_slipper_between_two_legs_goes_when_it_closes_the_way(tmp_path, late):
    with simulate(legs(0.2, Material.LOW), *BUMPERS, start=(1.2, 1.2, 0), site=tmp_path, watch=[m.MapNotes]) as sim:
        late(sim)
        sim.run(4)
        assert sim.order(m.Goto(2.8, 0), wait=60).state is DONE
        edges = [mark for notes in sim.seen[m.MapNotes] for mark in notes.marks if mark.is_edge]
        assert math.dist(edges[0].points[0], edges[0].points[-1]) > 1.7
    assert np.ptp(load_notes(tmp_path).hazards, axis=0).max() < 0.5


def test_a_jolt_between_two_legs_marks_the_whole_edge():
    world = (
        FineWorld.room(4, 4)
        .box(2.0, 1.3, 2.5, 2.7, Material.OVERHANG)
        .disc((2.03, 1.35), 0.02)
        .disc((2.03, 2.65), 0.02)
    )
    with simulate(world, start=(1.0, 2.0, 0.0)) as sim:
        sim.run(4)
        sim.order(m.Goto(2.3, 0), wait=0)
        assert sim.run(10, lambda: marks(sim))
        points = [point for mark in marks(sim) for point in mark.points]
    for y in np.linspace(-0.6, 0.6, 7):
        assert min(math.dist(point, (1.03, y)) for point in points) < 0.08


def test_a_path_of_ones_own_creeps_over_an_old_bump_and_never_over_a_drop():
    line = m.Follow(((0, 0), (1.6, 0)))
    with simulate(World.room(4, 3), start=(1.0, 1.5, 0.0)) as sim:
        sim.run(4)
        for cause, state in (("bump", DONE), ("cliff", FAILED)):
            sim.order(m.EditNotes(m.MapNotes(marks=(m.Mark("x", cause, ((0.8, 0.0), (0.8, 0.05))),))))
            assert sim.order(line).state is state and bool(marks(sim)) == (state is FAILED)


@pytest.mark.parametrize(
    "notes",
    [
        m.MapNotes(strokes=(m.Stroke("w", "wall", ((1.3, -1.0), (1.3, 1.0))),)),
        m.MapNotes(marks=(m.Mark("d", "cliff", tuple((1.3, y / 25) for y in range(-25, 26))),)),
    ],
    ids=["wall", "drop"],
)
def test_a_robot_that_cannot_tell_its_place_does_not_look_round_over_a_wall_or_a_drop(tmp_path, notes, late):
    world = World.room(5, 2).box(3.5, 0, 5, 2, Material.DROP)  # to the lidar, the same when turned round
    with simulate(world, start=(2.0, 1.0, 0.0), site=tmp_path) as sim:
        sim.run(4)
        assert sim.order(m.Goto(-0.5, 0)).state is DONE and sim.order(m.EditNotes(notes)).state is DONE
    with simulate(world, start=(2.6, 1.0, 0.0), site=tmp_path) as sim:
        late(sim)
        sim.run(5)
        sim.order(m.Goto(-1, 0), wait=8)
        assert not is_localised(sim) and sim.distance_from_start < 0.02 and "hint" in sim.latest(m.MissionStatus).detail


def test_a_users_planner_that_raises_changes_no_mark(tmp_path):
    code = "class P:\n def plan(self, grid, start, goal):\n  return 1 / 0 if grid.free[grid.cell((0.5, 0))] else None"
    (tmp_path / "course.py").write_text(code)
    settings = load_settings("sim", (f"jobs.planner={tmp_path}/course:P", "planner.mapped_only=true"))
    with Lockstep({"planner": build(RunSpec("up", settings, str(tmp_path)))}, tmp_path) as bus:
        feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0), CORRIDOR, m.Obstruction(((0.5, 0.3),), "cliff"))
        before = load_notes(tmp_path)
        feed(bus, m.Order("a", m.Goto(3, 0)), seconds=8)
        assert "ZeroDivisionError" in bus.latest[m.OrderStatus].detail
    assert load_notes(tmp_path) == before and len(before.hazards) > 20


def test_one_mark_can_be_removed_alone_and_passing_ones_end_by_themselves(tmp_path):
    with planner(tmp_path) as bus:
        locate(bus)
        feed(bus, *(m.Obstruction(((x, 1.0),), cause) for x, cause in ((0, "bump"), (1, "bump"), (2, "jolt"))))
        first, second, jolt = bus.latest[m.MapNotes].marks
        feed(bus, m.Order("a", m.EditNotes(remove=m.MapNotes(marks=(first,)))))
        assert bus.latest[m.MapNotes].marks == (second, jolt)
        assert [mark.id for mark in load_notes(tmp_path).marks] == [second.id]
        bus.nodes["planner"].world.advance(2 * 86_400)
        feed(bus, seconds=1.5)
        assert bus.latest[m.MapNotes].marks == (second,)


def test_a_drop_moves_with_the_map_when_a_loop_closes(tmp_path):
    route = [(5, 5), (20, 5), (20, 15), (5, 15), (5, 5), (10, 5)]
    spec = RunSpec("up", load_settings("sim", ()), str(tmp_path))
    scans = bent(record(corridors(route), Course(5, 5, speed=0.8).through(*route[1:])), 0.015)
    with Lockstep({name: build_node(name, spec) for name in ("pose", "mapper", "planner")}, tmp_path) as bus:
        marked = truth = None
        for pose, readings in scans:
            bus.advance_to(readings[-1].time_ns)
            for reading in readings:
                bus.send(reading)
            if marked is None and pose[0] < 0.1 and 0 < pose[1] < 6:
                odom = bus.latest[m.Pose2D]
                feed(bus, m.Obstruction(((odom.x, odom.y),), "cliff"), seconds=0)
                bus.advance_to(bus.now_ns + 1)
                marked, truth = bus.nodes["planner"].world.marks.notes.marks[0].points[0], pose[:2]
        moved = bus.latest[m.MapNotes].marks[0].points[0]
    assert math.dist(marked, truth) > 0.25 and math.dist(moved, truth) < math.dist(marked, truth) / 2
