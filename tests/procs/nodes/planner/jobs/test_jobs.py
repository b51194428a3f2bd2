"""Patrol, follow and exploring to order, and what holds for every job."""

import math

import numpy as np
import pytest

from bridges.sim.world import World
from protocol import messages as m
from tests.support.jobs import ending_of, is_at, ready

PLACES = m.MapNotes(places=(m.Place("a", 1.2, 0.4), m.Place("b", 0.2, -0.4), m.Place("pit", 1.5, -0.6)))
PIT = m.Zone("pit", ((1.2, -1.0), (2.0, -1.0), (2.0, -0.3), (1.2, -0.3)))


def two_rooms():
    return World.room(5, 2.4).box(2.5, 0, 2.6, 0.8).box(2.5, 1.6, 2.6, 2.4).box(0, 0, 0.5, 0.6)


def test_a_patrol_waits_at_each_place_and_says_what_it_skipped():
    with ready(World.room(3, 2), watch=(m.MissionStatus,)) as sim:
        sim.order(m.Annotate(m.MapNotes((PIT,), PLACES.places)))
        answer = sim.order(m.Patrol(("A", "pit", "b"), rounds=2, wait=1.5))
        assert (answer.state, answer.result) == (m.OrderState.DONE, {"visited": 4, "skipped": 2})
        assert "skipped pit" in answer.detail
        assert any("skipped pit: no path" in status.detail for status in sim.seen[m.MissionStatus])
        at_a = np.hypot(*np.subtract(sim.track, (1.2, 0.4)).T) < 0.1
        assert np.diff(at_a.astype(int)).tolist().count(1) == 2 and at_a.sum() > 2 * 1.5 * 20
        assert sim.order(m.Patrol(("pit",))).cause == "no_path"
        assert sim.order(m.Patrol(("a", "attic"))).cause == "unknown_place"


def test_rooms_are_found_named_visited_and_keep_their_names_in_a_site(tmp_path):
    with ready(two_rooms(), site=tmp_path / "site", start=(1.0, 1.2, 0.0)) as sim:
        assert "explored everything" in sim.order(m.Explore(wait=True), wait=90).detail
        sim.order(m.EditRooms(m.RoomEdits(names=(m.Place("Kitchen", 3.5, 0.5),))))
        sim.run(0.2)
        names = {room.x > 1.5: room.name for room in sim.latest(m.RoomMap).rooms}
        assert names[True] == "Kitchen" and len(sim.latest(m.RoomMap).rooms) == 2
        assert "Kitchen" in sim.order(m.Visit("attic")).detail
        assert sim.order(m.Visit("kitchen")).state is m.OrderState.DONE
        assert is_at(sim, 2.8, 0, within=0.4)
    with ready(two_rooms(), site=tmp_path / "site", start=(1.0, 1.2, 0.0)) as sim:
        assert {room.x > 1.5: room.name for room in sim.latest(m.RoomMap).rooms} == names


def test_follow_keeps_to_a_path_that_crosses_itself_and_doubles_back():
    points = ((0.3, 0.0), (1.3, 0.0), (1.3, 0.6), (0.8, 0.6), (0.8, -0.5), (0.8, 0.0))
    with ready(World.room(3, 2)) as sim:
        assert sim.order(m.Follow(points, theta=0.0)).state is m.OrderState.DONE
        line = np.vstack([np.linspace(a, b, 60) for a, b in zip(((0, 0), *points), points, strict=False)])
        gaps = np.linalg.norm(np.array(sim.track)[:, None] - line, axis=2)
        assert gaps.min(axis=0).max() < 0.08 and gaps.min(axis=1).max() < 0.08
        assert is_at(sim, 0.8, 0) and abs(sim.true_pose[2]) < 0.1


def test_follow_is_refused_into_a_zone_and_held_by_the_gate_before_a_wall():
    with ready(World.room(3, 2), "planner.patience=2") as sim:
        sim.order(m.Annotate(m.MapNotes((PIT,))))
        assert "keep-out zone 'pit'" in sim.order(m.Follow(((0, -0.5), (3, -0.5)))).detail
        assert "metres" in sim.order(m.Follow(((0, 0), (0, 5000)))).detail
        assert sim.distance_from_start < 0.01
        assert sim.order(m.Follow(((0, 0), (0, 3)))).cause == "no_path"
        assert sim.true_pose[1] > 0.5


@pytest.mark.parametrize(
    "command",
    [m.Patrol(("a", "b"), rounds=0, wait=0), m.Follow(((0, 0), (1.6, 0), (0, 0))), m.Cover(("Room 1",))],
    ids=lambda command: type(command).__name__,
)
def test_every_job_can_be_paused_resumed_and_cancelled(command):
    def moves():
        before = sim.true_pose
        return sim.run(3, lambda: math.dist(before[:2], sim.true_pose[:2]) > 0.05)

    with ready(World.room(3, 2)) as sim:
        sim.order(m.Annotate(PLACES))
        job = sim.order(command, wait=2)
        sim.order(m.Pause())
        sim.run(0.7)
        assert not moves() and sim.latest(m.BaseRequest) in (None, m.BaseRequest())
        sim.order(m.Resume())
        assert moves()
        sim.order(m.Cancel())
        assert ending_of(sim, job, 0).cause == "cancelled"
        sim.run(0.7)
        assert not moves() and sim.latest(m.MissionStatus).state is m.MissionState.IDLE
        sim.order(m.Stop())
        sim.run(0.3)
        assert sim.order(command).cause == "stopped"


def test_with_no_job_the_planner_says_each_thing_once_a_second_and_stores_nothing(tmp_path):
    with ready(World.room(3, 2), folder=tmp_path) as sim:
        sim.run(6)
        planner, outputs = sim.bus.nodes["planner"], []
        tick = planner.on_tick
        planner.on_tick = lambda now: outputs.extend(result := tick(now)) or result
        sim.run(5)
    assert sorted(type(output).__name__ for output in outputs) == ["MissionStatus"] * 5 + ["PathMessage"] * 5
