import math

import numpy as np
import pytest

from bridges.formats.maps import OccupancyMap, map_pgm, map_yaml, read_ros_map, read_tum
from bridges.sim.floor_plans import floor_plan
from bridges.sim.world import Material, World
from bridges.sim.worlds import flat
from procs.table import build_node
from protocol.config.run import load_run
from protocol.geometry import IDENTITY, between, compose
from protocol.grid import GridMirror
from protocol.messages import (
    Annotate,
    Goto,
    GridUpdate,
    Hint,
    MapCorrection,
    MapNotes,
    OrderState,
    OrderStatus,
    Place,
    SyncedScan,
    Visit,
)
from protocol.state import read_journal
from tests.support.live import save_world
from tests.support.saved_maps import is_localised, is_near, pose_error
from tests.support.simulated import simulate

KITCHEN, BEDROOM = (3.5, 5.0, 2.0), (6.0, 1.5, -1.0)


def localises(sim, world_from_map=IDENTITY, seconds=10):
    return sim.run(seconds, lambda: is_localised(sim)) and is_near(pose_error(sim, world_from_map))


def trajectory_errors(folder, world_from_map=IDENTITY):
    (times, poses), (true_times, truth) = read_tum(folder / "trajectory.tum"), read_tum(folder / "truth.tum")
    nearest = np.abs(true_times - times[:, None]).argmin(axis=1)
    return [between(true, compose(world_from_map, pose)) for true, pose in zip(truth[nearest], poses, strict=True)]


def test_it_finds_itself_in_a_turned_map_drives_to_a_goal_and_leaves_the_map_unchanged(tmp_path):
    world, map_from_world = flat(), (1200.0, -700.0, 0.6)
    saved = read_ros_map(path := save_world(world, tmp_path / "saved"))
    turned = OccupancyMap(saved.cells, saved.resolution, compose(map_from_world, saved.origin))
    path.write_bytes(map_yaml(turned).replace(b"map.pgm", b"world.pgm"))
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    world.disc((3.4, 3.9), 0.2)
    with simulate(world, start=KITCHEN, saved_map=path, folder=tmp_path / "run") as sim:
        assert sim.order(Goto(*compose(map_from_world, (3.3, 2.8, 0.0))[:2])).state is OrderState.DONE
    assert math.dist(sim.robot.pose[:2], (3.3, 2.8)) < 0.15 and sim.robot.contacts == 0
    assert not sim.bus.nodes["mapper"].counts["scans_off_the_map"]
    assert all(map(is_near, trajectory_errors(tmp_path / "run", between(map_from_world, IDENTITY))))
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    assert (tmp_path / "run/map.pgm").read_bytes() == map_pgm(saved)


@pytest.mark.parametrize("plan", [1, 2])
def test_moved_furniture_does_not_stop_it(tmp_path, plan):
    with simulate(floor_plan(plan, moved=0.2), saved_map=save_world(floor_plan(plan), tmp_path)) as sim:
        assert localises(sim)


def test_a_symmetric_room_is_never_guessed_at_and_a_hint_settles_it(tmp_path):
    world = World.room(5, 3)
    with simulate(world, start=(1.2, 1.0, 0.4), saved_map=save_world(world, tmp_path), watch=[MapCorrection]) as sim:
        assert sim.order(Goto(4.0, 2.0), wait=10).state is not OrderState.DONE
        assert not any(correction.localised for correction in sim.seen[MapCorrection])
        assert "more than one place" in sim.bus.nodes["mapper"].facts()["trouble"]
        sim.order(Hint(sim.robot.pose[0] - 0.4, sim.robot.pose[1] + 0.3, sim.robot.pose[2] + 0.4))
        assert localises(sim, seconds=2) and sim.robot.contacts == 0


def test_in_one_of_two_like_bays_it_looks_round_until_it_can_tell(tmp_path):
    world = World.room(8, 4).box(0, 0, 8, 1.9).box(0, 3.2, 2.5, 4).box(6.5, 3.4, 8, 4)
    for x in (1.0, 4.6):
        world.box(x, 0.1, x + 2.2, 1.3, Material.FREE).box(x + 1.3, 1.3, x + 2.2, 1.9, Material.FREE)
    with simulate(world, mission="explore", start=(1.3, 0.6, 0.0), saved_map=save_world(world, tmp_path)) as sim:
        assert not sim.run(4, lambda: is_localised(sim))
        assert localises(sim, seconds=40) and sim.distance_from_start > 0.2 and sim.robot.contacts == 0


def test_a_bare_corridor_needs_a_hint_and_then_trusts_it(tmp_path):
    world = World.room(40, 1.5)
    with simulate(world, start=(20.0, 0.5, 0.2), saved_map=save_world(world, tmp_path)) as sim:
        assert not sim.run(5, lambda: is_localised(sim))
        sim.order(Hint(20.0, 0.8, 0.0))
        assert sim.run(2, lambda: is_localised(sim)) and is_near(pose_error(sim), metres=0.25)


def test_a_wrong_hint_is_dropped(tmp_path):
    with simulate("flat", start=KITCHEN, saved_map=save_world(flat(), tmp_path)) as sim:
        assert localises(sim)
        sim.order(Hint(8.0, 4.6, 0.0))
        sim.run(1)
        assert localises(sim, seconds=2) and sim.bus.nodes["mapper"].counts["hints_refused"] == 1


def test_another_buildings_map_is_not_believed(tmp_path):
    with simulate("flat", saved_map=save_world(floor_plan(3), tmp_path)) as sim:
        assert not sim.run(6, lambda: is_localised(sim))
    assert "never found" in sim.bus.notices[-1].text


def test_being_carried_is_noticed_and_both_halves_of_the_track_are_right(tmp_path):
    path = save_world(flat(), tmp_path)
    with simulate("flat", start=KITCHEN, saved_map=path, folder=tmp_path / "run", watch=[SyncedScan]) as sim:
        assert localises(sim)
        sim.run(1)
        sim.robot.carry_to(BEDROOM)
        assert sim.run(1.5, lambda: not is_localised(sim))
        assert localises(sim, seconds=3)
        sim.run(1)
    near = list(map(is_near, trajectory_errors(tmp_path / "run")))
    # Only the scans that `pose` could not match, between the lift and its fresh start, have no known place.
    assert all(right or not synced.matched for right, synced in zip(near, sim.seen[SyncedScan], strict=True))
    assert near[0] and near[-1]


def test_new_obstacles_reach_the_planner_and_drawn_walls_stay(tmp_path):
    path = save_world(flat().box(2.0, 3.4, 2.6, 3.5), tmp_path)
    with simulate(flat().box(3.6, 2.4, 3.9, 2.8), saved_map=path, watch=[GridUpdate]) as sim:
        assert localises(sim)
        sim.run(3)
    mirror = GridMirror()
    assert all(mirror.apply(update) for update in sim.seen[GridUpdate])
    occupied = OccupancyMap(mirror.cells, 0.05, (mirror.column * 0.05, mirror.row * 0.05, 0))
    for point in ((3.6, 2.6), (2.3, 3.45)):
        assert np.hypot(*(occupied.centres(occupied.occupied) - point).T).min() < 0.06


def test_exploring_a_map_with_a_room_missing_visits_it_and_ends(tmp_path):
    world = World.room(6, 3).box(3, 0, 3.1, 3).box(3, 0.4, 3.1, 1.3, Material.FREE).box(0, 2.2, 1.2, 3)
    saved = read_ros_map(path := save_world(world.box(3.1, 1.6, 4.2, 2.1), tmp_path))
    saved.cells[:, 68:] = 0
    (tmp_path / "world.pgm").write_bytes(map_pgm(saved))
    with simulate(world, mission="explore", start=(1.5, 1.0, 2.0), saved_map=path) as sim:
        assert sim.run(40, lambda: sim.robot.pose[0] > 3.5)
        assert sim.run_mission(90).state == "done" and sim.distance_from_start < 0.25


def test_a_restarted_mapper_keeps_its_track_and_its_place_in_a_symmetric_room(tmp_path):
    world, run = World.room(5, 3), tmp_path / "run"
    path = save_world(world, tmp_path)
    with simulate(world, start=(1.2, 1.0, 0.4), saved_map=path, folder=run, watch=[SyncedScan]) as sim:
        sim.order(Hint(1.0, 1.0, 0.0))
        assert localises(sim)
        journal = read_journal(run, "mapper")
        sim.run(1)
    again = build_node("mapper", load_run(run))
    again.restore(None, journal)
    for synced in sim.seen[SyncedScan]:
        again.on_message(synced, 0)
        while again.busy:
            again.work(0)
    assert again.facts()["localised"] and again.facts()["scans"] == len(sim.seen[SyncedScan])
    (run / "trajectory.tum").write_bytes(
        next(o.data for o in again.stop(0) if getattr(o, "name", "") == "trajectory.tum")
    )
    assert all(map(is_near, trajectory_errors(run)))


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yesterday")
    with simulate("flat", folder=folder) as sim:
        sim.run(4)
        assert sim.order(Goto(0.4, 2.0)).state is OrderState.DONE
        sim.order(Annotate(MapNotes(places=(Place("door", 0.8, 0.7),))))
    return folder, sim.start


@pytest.mark.parametrize("name", [".", "map.yaml"])
def test_the_next_day_it_is_in_the_same_frame_and_knows_the_places(tmp_path, yesterday, name):
    folder, world_from_map = yesterday
    with simulate("flat", start=(2.6, 1.6, -2.0), seed=1, saved_map=folder / name, folder=tmp_path) as sim:
        assert localises(sim, world_from_map)
        assert sim.order(Visit("door")).state is OrderState.DONE
    assert math.dist(sim.robot.pose[:2], (3.8, 3.3)) < 0.15
    assert all(is_near(error) for error in trajectory_errors(tmp_path, world_from_map))
    grew = read_ros_map(tmp_path / "map.yaml").free.sum() > read_ros_map(folder / "map.yaml").free.sum()
    assert grew == (name == ".")


@pytest.mark.parametrize("name", [".", "map.yaml"])
def test_carried_off_in_mid_drive_it_finds_itself_again_and_reaches_the_goal(yesterday, name):
    folder, world_from_map = yesterday
    with simulate("flat", start=(2.6, 1.6, -2.0), saved_map=folder / name) as sim:
        assert localises(sim, world_from_map)
        sim.order(Visit("door"), wait=3)
        sim.robot.carry_to(KITCHEN)
        assert sim.run(2, lambda: not is_localised(sim)) and localises(sim, world_from_map)
        assert sim.run(30, lambda: sim.seen[OrderStatus][-1].state is OrderState.DONE)
    assert math.dist(sim.robot.pose[:2], (3.8, 3.3)) < 0.15 and sim.robot.contacts == 0
