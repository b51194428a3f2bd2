"""What the lidar misses or half sees: drops, overhangs, glass and rows of legs."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from bridges.formats.maps import load_notes
from bridges.sim.world import Material, World
from protocol import messages as m
from protocol.messages import MissionState, OrderState
from tests.procs.nodes.planner.test_exploring import free_share
from tests.procs.nodes.planner.test_goals import assert_arrives, started
from tests.procs.nodes.planner.test_planner_node import GRID, feed, locate, planner
from tests.support.simulated import simulate


def path_points(bus):
    corners = np.array([(waypoint.x, waypoint.y) for waypoint in bus.latest[m.PathMessage].waypoints])
    return np.vstack([np.linspace(a, b, 50) for a, b in zip(corners, corners[1:], strict=False)])


@pytest.mark.parametrize("cause", ["bump", "cliff"])
def test_a_touch_is_planned_round_and_kept_with_the_map(tmp_path, cause):
    with planner(tmp_path) as bus:
        locate(bus)
        feed(bus, m.Obstruction(((0.8, -0.05), (0.8, 0.05)), cause), m.Order("a", m.Goto(2, 0)))
        assert np.hypot(*(path_points(bus) - (0.8, 0)).T).min() > 0.2
    assert min(math.dist(point, (0.8, 0.05)) for point in load_notes(tmp_path).hazards) < 0.03


def test_a_drop_across_the_only_way_is_never_doubted_and_is_named(tmp_path):
    corridor = np.pad(np.full((18, 100), -5, np.int8), 1, constant_values=5)
    with planner(tmp_path) as bus:
        feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0), m.GridUpdate(0, True, 0.05, -21, -10, corridor))
        feed(bus, m.Obstruction(((0.5, 0.3),), "cliff"), seconds=60)
        feed(bus, m.Order("a", m.Goto(3, 0)), seconds=5)
        answer = bus.latest[m.OrderStatus]
    assert (answer.state, "a drop" in answer.detail) == (OrderState.FAILED, True)


def test_forgetting_the_hazards_opens_the_straight_way_again(tmp_path):
    with planner(tmp_path) as bus:
        feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0), GRID)
        feed(bus, m.Obstruction(((0.8, 0.0),), "cliff"))
        feed(bus, m.Order("a", m.ForgetHazards()), m.Order("b", m.Goto(2, 0)))
        assert np.abs(path_points(bus)[:, 1]).max() < 0.1


def scan_at_a_gap(x, y, answers):
    """Of the wall at x = 2, with a gap of 0.9 m. `answers(bearings, ys)` picks the beams that end in the gap."""
    angles = np.linspace(-math.pi, math.pi, 500, endpoint=False, dtype=np.float32)
    ranges, ys = (2 - x) / np.cos(angles), y + (2 - x) * np.tan(angles)
    ranges = np.where((np.abs(ys) < 0.45) & ~answers(angles, ys), ranges + 2, ranges)
    ranges = np.where(np.abs(angles) < 1.3, ranges, 3.0).astype(np.float32)
    scan, pose = m.LidarScan(0, angles, ranges, np.zeros(500, np.uint8), 0 * angles, 12.0), m.Pose2D(0, x, y, 0)
    return pose, m.SyncedScan(scan, pose)


HEAD_ON = [(x, 0.0) for x in np.arange(0.5, 1.7, 0.04).tolist()]
SLANTING = [(1.3 + y / 2, y) for y in np.arange(-0.25, 0.25, 0.035).tolist()]


@pytest.mark.parametrize("track", [HEAD_ON, SLANTING])
@pytest.mark.parametrize(
    ("answers", "panes"), [(lambda bearings, _: np.abs(bearings) < 0.07, 1), (lambda _, ys: np.abs(ys) < 0.05, 0)]
)
def test_a_glint_that_follows_the_robot_closes_the_gap_and_a_post_does_not(tmp_path, track, answers, panes):
    cells = GRID.cells.copy()
    cells[:32, 101] = cells[50:, 101] = 30
    with planner(tmp_path) as bus:
        feed(bus, *scan_at_a_gap(*track[0], answers), m.MapCorrection(0, 0, 0), replace(GRID, cells=cells))
        bus.send(m.Order("a", m.Goto(2.6, 0)))
        for place in track:
            feed(bus, *scan_at_a_gap(*place, answers), seconds=0.1)
        strokes, warnings = bus.latest[m.MapNotes].strokes, bus.nodes["planner"].warnings()
    assert len(strokes) == len(warnings) == panes
    for stroke in strokes:
        assert stroke.tool == "mirror"
        assert np.array(stroke.points) == pytest.approx(np.array([(2, -0.55), (2, 0.55)]), abs=0.08)


def test_a_row_of_legs_between_two_walls_is_not_taken_for_a_pane():
    world = World.room(3, 3)
    for x in (0.3, 0.45, 0.9, 1.05, 1.2, 1.35, 2.1, 2.25, 2.7):
        world.box(x, 1.0, x + 0.05, 1.05)
    with started(world, start=(0.3, 0.55, 0.0)) as sim:
        assert_arrives(sim, m.Goto(2.3, 0), 2.3, 0)
        assert_arrives(sim, m.Goto(0, 1.5), 0, 1.5)
        assert not sim.latest(m.MapNotes).strokes


def test_a_door_that_shuts_while_exploring_is_reported_and_not_called_everything():
    world = World.room(9, 3).box(2, 0, 2.1, 1.1).box(2, 1.9, 2.1, 3)
    with simulate(world, "sim", "planner.patience=5", mission="explore", start=(5, 1.5, 0)) as sim:
        sim.run(3.8)
        sim.world.box(2, 1.1, 2.1, 1.9)
        status = sim.run_mission(90)
    assert status.state is MissionState.DONE
    assert "1 opening" in status.detail


def test_a_robot_that_is_not_localised_does_not_drive_in_a_map_with_a_keep_out_zone(tmp_path):
    notes = m.MapNotes((m.Zone("stairs", ((1, 1), (2, 1), (2, 2))),))
    with planner(tmp_path, saved=True) as bus:
        feed(bus, m.Order("a", m.Annotate(notes)), GRID, m.MapCorrection(0, 0, 0, localised=False))
        feed(bus, *scan_at_a_gap(0, 0, lambda _, ys: ys > 9), m.Order("b", m.Goto(2, 0)), seconds=8)
        path = bus.latest[m.PathMessage]
    assert not path.waypoints
    assert "hint" in path.reason


def test_a_jolt_in_the_only_door_does_not_cost_the_room_behind_it():
    world = World.room(8, 4).box(2.95, 0, 3.05, 4).box(2.9, 1.6, 3.1, 2.4, Material.FREE)
    with simulate(world, mission="explore", start=(1.0, 2.0, 0.0), watch=[m.GridUpdate]) as sim:
        sim.run(3)
        sim.bus.send(m.Obstruction(((2.0, -0.2), (2.0, 0.0), (2.0, 0.2)), "jolt"), "motor")
        assert sim.run_mission(90).detail == "explored everything within reach"
    assert free_share(sim, 3.3, 0.2, 7.8, 3.8) > 0.99
