"""The planner alone on the bus: corrections, saved maps and restarts."""

import math
from collections import Counter

import numpy as np
import pytest

from procs.nodes.planner.node import build
from procs.runtime.lockstep.runner import Lockstep
from protocol import messages as m
from protocol.clock import to_ns
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.geometry import compose
from protocol.state import read_checkpoint

# A room of 6 × 4 m round the origin, open to the unknown at its +x end.
ROOM = np.pad(np.full((80, 120), -5, np.int8), ((1, 1), (1, 0)), constant_values=5)
GRID = m.GridUpdate(0, True, 0.05, -61, -41, ROOM)


def planner(folder, mission="up", saved=False):
    node = build(RunSpec(mission, load_settings("sim", ()), str(folder), saved_map=str(folder) if saved else None))
    if checkpoint := read_checkpoint(folder, "planner"):
        node.restore(checkpoint, ())
    return Lockstep({"planner": node}, folder)


def feed(bus, *messages, seconds=0.3):
    for message in messages:
        bus.send(message)
    bus.run(to_ns(seconds))


def locate(bus, *correction):
    feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(*(correction or (0, 0, 0))), GRID)


def path_end(bus, correction):
    assert bus.latest[m.PathMessage].waypoints
    last = bus.latest[m.PathMessage].waypoints[-1]
    return compose(correction, (last.x, last.y, 0))[:2]


@pytest.mark.parametrize(("command", "goal"), [(m.Goto(2, 1), (2, 1)), (m.Home(), (0, 0))])
def test_the_path_follows_the_map_when_a_loop_closes(tmp_path, command, goal):
    with planner(tmp_path) as bus:
        locate(bus, -1, 0, 0)
        feed(bus, m.Order("a", command))
        assert path_end(bus, (-1, 0, 0)) == pytest.approx(goal)
        feed(bus, m.MapCorrection(-1.3, 0.4, 0.2))
        assert path_end(bus, (-1.3, 0.4, 0.2)) == pytest.approx(goal)


@pytest.mark.parametrize("command", [m.Goto(2, 1), m.Home()])
@pytest.mark.parametrize(("mission", "state"), [("up", m.MissionState.IDLE), ("explore", m.MissionState.EXPLORING)])
def test_a_cancelled_order_fails_and_the_robot_goes_back_to_what_it_did(tmp_path, command, mission, state):
    answers = []
    with planner(tmp_path, mission) as bus:
        bus.on_frame.append(lambda _, each: answers.append(each.body) if type(each.body) is m.OrderStatus else None)
        locate(bus, -1, 0, 0)
        feed(bus, m.Order("a", command))
        feed(bus, m.Order("b", m.Cancel()))
        assert bus.latest[m.MissionStatus].state is state
    assert [(each.id, each.state) for each in answers] == [("a", "accepted"), ("a", "failed"), ("b", "done")]


def test_cancel_does_not_keep_a_flat_battery_from_home(tmp_path):
    with planner(tmp_path, "explore") as bus:
        locate(bus, -1, 0, 0)
        feed(bus, m.Order("a", m.Home()), m.Battery(6.0, low=True), m.Order("b", m.Cancel()))
        assert bus.latest[m.OrderStatus].state is m.OrderState.FAILED
        assert bus.latest[m.MissionStatus].state is m.MissionState.RETURNING


def test_a_place_is_found_however_its_accents_are_composed(tmp_path):
    with planner(tmp_path) as bus:
        locate(bus)
        feed(bus, m.Order("a", m.Annotate(m.MapNotes(places=(m.Place("K\u00fcche", 2, 1),)))))
        feed(bus, m.Order("b", m.Visit("ku\u0308che")))
        assert path_end(bus, (0, 0, 0)) == pytest.approx((2, 1))


def test_a_missed_grid_update_stops_the_robot_and_asks_for_the_map(tmp_path):
    with planner(tmp_path, "explore") as bus:
        locate(bus)
        bus.latest.pop(m.GridRequest, None)
        feed(bus, m.GridUpdate(2, False, 0.05, 0, 0, ROOM[5:7, 5:7]), seconds=1.2)
        assert m.GridRequest in bus.latest
        assert bus.latest[m.PathMessage].reason == "waiting for the map"
        feed(bus, GRID)
        assert bus.latest[m.PathMessage].waypoints


def test_unlocalised_it_looks_round_in_the_clear_and_never_heads_for_the_goal(tmp_path):
    angles = np.linspace(-math.pi, math.pi, 360, endpoint=False, dtype=np.float32)
    ranges = np.where(np.abs(angles - math.pi / 2) < 0.6, 3.0, 0.6).astype(np.float32)
    scan = m.LidarScan(0, angles, ranges, np.zeros(360, np.uint8), np.zeros(360, np.float32), 12.0)
    pose = m.Pose2D(0, 0, 0, 0)
    with planner(tmp_path, saved=True) as bus:
        feed(bus, pose, m.SyncedScan(scan, pose), m.MapCorrection(0, 0, 0, localised=False), GRID, seconds=5)
        assert not bus.latest[m.PathMessage].waypoints, "it moved with no task"
        feed(bus, m.Order("a", m.Goto(2, 0)), seconds=4)
        assert bus.latest[m.MissionStatus].state is m.MissionState.LOCALISING
        x, y = path_end(bus, (0, 0, 0))
        assert abs(x) < 0.3 < y < 1
        feed(bus, m.MapCorrection(-2, 1, 1))
        assert path_end(bus, (-2, 1, 1)) == pytest.approx((2, 0))
        assert bus.latest[m.MissionStatus].home == (-2, 1)


def test_an_exploration_that_never_localises_fails_by_itself(tmp_path):
    with planner(tmp_path, "explore", saved=True) as bus:
        feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0, localised=False), GRID, seconds=200)
    assert bus.latest[m.MissionStatus].state is m.MissionState.FAILED


def test_a_restart_keeps_the_order_home_notes_and_pause(tmp_path):
    notes, order = m.MapNotes(places=(m.Place("desk", 2, 1),)), m.Order("b", m.Visit("desk"))
    with planner(tmp_path, saved=True) as bus:
        locate(bus, -1, -1, 0)
        feed(bus, m.Order("a", m.Annotate(notes)), order, m.Order("c", m.Pause()))
    with planner(tmp_path, saved=True) as bus:
        locate(bus, 1, 0, 0)
        status = bus.latest[m.MissionStatus]
        assert (status.state, status.home, bus.latest[m.MapNotes]) == (m.MissionState.PAUSED, (-1, -1), notes)
        feed(bus, m.Order("d", m.Resume()), m.Order("c", m.Pause()), order)
        assert path_end(bus, (1, 0, 0)) == pytest.approx((2, 1))
        feed(bus, m.MotorStatus(bus.latest[m.PathMessage].id, m.PathProgress.ARRIVED))
        assert (bus.latest[m.OrderStatus].id, bus.latest[m.OrderStatus].state) == ("b", m.OrderState.DONE)


def test_a_failed_goal_is_barred_across_a_restart_and_forgiven_when_the_map_changes(tmp_path):
    corridor = np.pad(np.full((16, 60), -5, np.int8), ((1, 1), (1, 0)), constant_values=5)
    grid, start = m.GridUpdate(0, True, 0.05, -21, -9, corridor), (m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0))
    with planner(tmp_path, "explore") as bus:
        feed(bus, *start, grid)
        goal = bus.latest[m.MissionGoal]
        feed(bus, m.MotorStatus(bus.latest[m.PathMessage].id, m.PathProgress.ARRIVED), seconds=1)
    with planner(tmp_path, "explore") as bus:
        feed(bus, *start, grid, seconds=2)
        assert m.MissionGoal not in bus.latest
        feed(bus, m.GridUpdate(1, False, 0.05, 40, -9, corridor[:, -7:].copy()), seconds=1)
        assert math.dist((goal.x, goal.y), path_end(bus, (0, 0, 0))) < 0.5


def test_a_frontier_that_flickers_does_not_keep_it_exploring_for_ever(tmp_path):
    corridor = np.pad(np.full((16, 30), -5, np.int8), ((1, 1), (1, 0)), constant_values=5)
    with planner(tmp_path, "explore") as bus:
        feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0), m.GridUpdate(0, True, 0.05, -11, -9, corridor))
        for revision in range(1, 20):
            end = np.full((18, 1), 5 * (revision % 2), np.int8)
            feed(bus, m.GridUpdate(revision, False, 0.05, 20, -9, end), seconds=0.5)
        assert bus.latest[m.MissionGoal].type is m.GoalType.RETURN_HOME


def test_in_a_free_disc_inside_unknown_space_the_goal_is_near_the_rim(tmp_path):
    disc = np.where(np.hypot(*np.mgrid[-40:41, -40:41]) < 40, -5, 0).astype(np.int8)
    with planner(tmp_path, "explore") as bus:
        feed(bus, m.Pose2D(0, 0, 0, 0), m.MapCorrection(0, 0, 0), m.GridUpdate(0, True, 0.05, -40, -40, disc))
    assert 1.4 < math.hypot(*path_end(bus, (0, 0, 0))) < 2 - 0.12


def test_after_repeated_empty_searches_it_goes_home_for_good(tmp_path):
    closed = m.GridUpdate(0, True, 0.05, -61, -41, np.pad(ROOM, ((0, 0), (0, 1)), constant_values=5))
    with planner(tmp_path, "explore") as bus:
        feed(bus, m.Pose2D(0, 1, 1, 0), m.MapCorrection(0, 0, 0), closed, seconds=3)
        assert bus.latest[m.MissionStatus].state is m.MissionState.EXPLORING, "no patience at start-up"
        feed(bus, seconds=3)
        feed(bus, GRID, seconds=2)
        assert bus.latest[m.MissionGoal].type is m.GoalType.RETURN_HOME
    with planner(tmp_path, "explore") as bus:
        locate(bus, 1, 1, 0)
        assert bus.latest[m.MissionGoal].type is m.GoalType.RETURN_HOME


def test_the_mission_and_its_orders_work_as_they_were_released():
    from procs.planner.mission import Mission
    from procs.planner.orders import OrderDesk
    from procs.planner.situation import Situation

    situation = Situation(load_settings("sim", ()))
    situation.terrain.apply(GRID)
    mission = Mission(situation=situation, must_explore=False, counts=Counter())
    desk = OrderDesk(mission=mission, situation=situation)
    desk.annotate(m.MapNotes(places=(m.Place("desk", 2, 1),)))
    for command, goal in ((m.Visit("desk"), (2, 1)), (m.Home(), (-1, 0))):
        assert desk.take(m.Order(repr(command), command))[-1].state is m.OrderState.ACCEPTED
        mission.step(home=(-1, 0))
        assert (mission.journey.goal.x, mission.journey.goal.y) == goal
