"""Explorations by the real nodes, with the faults that users of other stacks report."""

import numpy as np
import pytest

from bridges.sim.floor_plans import floor_plan
from bridges.sim.world import Material, World
from protocol.grid import FREE, GridMirror
from protocol.messages import Battery, GoalType, GridUpdate, MissionGoal, MissionState, MissionStatus, PathMessage
from tests.support.awkward import awkward_plan
from tests.support.exploring import CAR_MARKS, FULL_MARKS, explore, worst
from tests.support.simulated import simulate


def two_rooms():
    """The start is at the origin of the map, so world and map differ by (1.5, 1.5)."""
    world = World.room(6, 3).box(2.95, 0, 3.05, 3).box(2.9, 1.1, 3.1, 1.9, Material.FREE)
    world.start = 1.5, 1.5, 0.0
    return world


def free_share(sim, x0, y0, x1, y1):
    """How much of a box of the world is mapped as free. The start must not be turned."""
    mirror = GridMirror()
    for update in sim.seen[GridUpdate]:
        mirror.apply(update)
    cells = (np.mgrid[x0:x1:0.05, y0:y1:0.05].reshape(2, -1).T - sim.start[:2]) // mirror.resolution
    free = {(c + mirror.column, r + mirror.row) for r, c in np.argwhere(mirror.cells <= FREE).tolist()}
    return np.mean([tuple(cell) in free for cell in cells.tolist()])


@pytest.mark.parametrize(
    ("robot", "doors", "marks", "overrides"),
    [
        ("sim", (0.7, 0.9), FULL_MARKS, ()),
        ("sim", (0.7, 0.9), FULL_MARKS, ("planner.strategy=nearest", "planner.neighbours=4")),
        ("turbopi", (0.7, 0.9), FULL_MARKS, ()),
        ("car", (1.0, 1.2), CAR_MARKS, ()),
    ],
)
def test_a_generated_home_is_explored(robot, doors, marks, overrides):
    run = explore(floor_plan(len(robot) + len(overrides), doors, area=50), robot, *overrides, limit=400)
    assert [figure for figure in worst({"home": run}, marks) if not figure.met] == []


def test_a_slanted_plan_with_a_narrow_corridor_and_thin_legs_is_explored():
    run = explore(awkward_plan(1), limit=400)
    assert [figure for figure in worst({"awkward": run}, FULL_MARKS) if not figure.met] == []


def test_standing_still_with_one_door_in_sight_it_sets_out():
    with simulate(two_rooms(), mission="explore", watch=[MissionGoal]) as sim:
        assert sim.run(20, lambda: sim.robot.pose[0] > 2.6)
        assert sim.run_mission(60).state is MissionState.DONE
    kinds = [goal.type for goal in sim.seen[MissionGoal]]
    assert kinds == [GoalType.EXPLORATION] * (len(kinds) - 1) + [GoalType.RETURN_HOME]
    assert sim.distance_from_start < 0.15


@pytest.mark.parametrize("blocker", [(2.95, 1.3, 3.05, 1.7), (2.95, 1.1, 3.05, 1.75)])
def test_the_room_behind_a_door_that_is_blocked_for_40_s_gets_mapped(blocker):
    with simulate(two_rooms().box(*blocker), mission="explore", watch=[GridUpdate]) as sim:
        sim.run(40)
        assert free_share(sim, 3.2, 0.2, 5.8, 2.8) < 0.98
        sim.world.box(*blocker, Material.FREE)
        assert sim.run_mission(90).state is MissionState.DONE
    assert free_share(sim, 3.2, 0.2, 5.8, 2.8) > 0.99
    assert sim.robot.contacts == 0


def test_it_goes_back_to_a_blocked_door_that_is_out_of_sight():
    world, blocker = World.room(9, 3).box(2, 0, 2.1, 1.1).box(2, 1.9, 2.1, 3), (2, 1.3, 2.1, 1.7)
    world.box(4.5, 0, 4.6, 2.1).box(6.5, 0.9, 6.6, 3).box(*blocker)
    with simulate(world, mission="explore", start=(3, 1.5, 0), watch=[GridUpdate]) as sim:
        assert sim.run(60, lambda: sim.robot.pose[0] > 6)
        sim.world.box(*blocker, Material.FREE)
        assert sim.run_mission(120).state is MissionState.DONE
    assert free_share(sim, 0.2, 0.2, 1.8, 2.8) > 0.99


def test_gaps_that_only_beams_pass_end_in_bounded_time_and_are_listed():
    world = World.room(5, 3).box(2.95, 0, 3.05, 3)
    for y in (0.5, 1.45, 2.4):
        world.box(2.9, y, 3.1, y + 0.15, Material.FREE)
    with simulate(world, mission="explore", start=(1.5, 1.5, 0.0)) as sim:
        status = sim.run_mission(150)
    assert status.state is MissionState.DONE
    assert status.unreachable
    assert all(x > 1.4 for x, _ in status.unreachable)
    assert sim.robot.contacts == 0


def test_a_gap_that_looks_too_tight_on_a_slanted_map_is_tried_when_a_room_lies_behind():
    world = World.room(6, 3).box(2.5, 0, 3, 1.2).box(2.5, 1.7, 3, 3).box(4.2, 0.9, 4.3, 3)
    run = explore(world, "turbopi", start=(1.046, 1.042, 0.8), seed=2, limit=200)
    assert run["distance_m"] > 7
    assert [figure for figure in worst({"gap": run}, FULL_MARKS) if not figure.met] == []


def test_a_hall_wider_than_the_lidar_sees_gets_explored():
    world = World.room(20, 14)
    with simulate(world, "sim", "lidar.range_max=6", mission="explore", start=(2, 2, 0), watch=[GridUpdate]) as sim:
        assert sim.run_mission(400).state is MissionState.DONE
    assert free_share(sim, 0.2, 0.2, 19.8, 13.8) > 0.98
    assert sim.robot.contacts == 0


def test_a_black_wall_is_never_driven_into():
    with simulate(World.room(4, 3).box(4, 0, 4.2, 3, Material.BLACK), mission="explore", start=(1, 1.5, 0)) as sim:
        assert sim.run_mission(150).state is MissionState.DONE
    assert sim.robot.contacts == 0


def test_a_lidar_that_sees_only_ahead_still_maps_what_is_behind():
    run = explore(two_rooms(), "sim", "lidar.masks_deg=[[90, 270]]", limit=200)
    assert run["finished"]
    assert run["coverage"] >= 0.98
    assert run["contacts"] == 0


def test_the_esp_car_gets_forward_paths_round_a_hall():
    with simulate("hall", "esp-car", mission="explore", watch=[PathMessage]) as sim:
        assert sim.run_mission(600).state is MissionState.DONE
    paths = [path.waypoints for path in sim.seen[PathMessage]]
    assert not any(waypoint.reverse for path in paths for waypoint in path)
    assert sim.robot.contacts == 0


def test_a_low_battery_brings_it_home_and_the_run_says_so():
    with simulate(two_rooms(), mission="explore") as sim:
        assert sim.run(20, lambda: sim.distance_from_start > 0.5)
        sim.bus.send(Battery(6.9, low=True), "uart")
        sim.run(0.3)
        assert sim.latest(MissionStatus).state is MissionState.RETURNING
        status = sim.run_mission(30)
    assert (status.state, status.detail) == (MissionState.FAILED, "the battery is low")
    assert sim.distance_from_start < 0.15


def test_a_car_that_is_wedged_at_its_start_says_so():
    world = World.room(5, 3).box(0.55, 0, 0.65, 2)
    with simulate(world, "car", "planner.patience=1", mission="explore", start=(0.25, 0.5, 0)) as sim:
        status = sim.run_mission(60)
    assert status.state is MissionState.FAILED
    assert "could not leave its start" in status.detail
    assert sim.robot.contacts == 0


def test_a_search_limit_ends_the_mission_with_its_name():
    with simulate(two_rooms(), "sim", "planner.max_queue=8", "planner.patience=1", mission="explore") as sim:
        status = sim.run_mission(60)
    assert status.state is MissionState.FAILED
    assert "queue" in status.detail
