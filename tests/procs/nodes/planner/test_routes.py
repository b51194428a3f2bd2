import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.sim.world import Material, World
from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.costmap.zones import fill
from procs.nodes.planner.exploration.frontiers import FrontierFinder
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import GlobalPlanner, PlannedPath
from procs.nodes.planner.search.smoothing import thin
from protocol.barriers import touches
from protocol.config.loader import load_settings
from protocol.footprint import Footprint
from protocol.geometry import wrap
from protocol.messages import GoalType, GridUpdate, MissionGoal, Zone

UNSEEN = Material.BLACK


def planner_in(world, robot="sim", *overrides):
    """A planner that has the world as its map, with `UNSEEN` cells unknown."""
    planner = GlobalPlanner(load_settings(robot, overrides))
    cells = np.select([world.cells == Material.FREE, world.cells == UNSEEN], [-5, 0], 5).astype(np.int8)
    planner.costmap.apply(GridUpdate(0, True, 0.05, *(round(at / 0.05) for at in world.origin[:2]), cells))
    return planner


def plan(planner, start, *goal, **options):
    return planner.plan(start, MissionGoal(GoalType.USER, *goal), 0.08, **options)


def two_rooms(door=0.8):
    return World.room(6, 4).box(2.95, 0, 3.05, 4).box(2.9, 3 - door / 2, 3.1, 3 + door / 2, Material.FREE)


def along_waypoints(route):
    points = route.points[route.waypoints]
    return np.vstack([np.linspace(a, b, 40) for a, b in zip(points, points[1:], strict=False)])


def frontiers_of(planner, start):
    planner.flood(start, math.inf)
    return FrontierFinder(planner.costmap, 0.3, planner.turn_cm).find(planner.search, start, math.inf)


@given(st.integers(0, 10**6))
def test_clearance_kept_by_patches_is_the_true_distance(seed):
    rng, costmap = np.random.default_rng(seed), Costmap(horizon=0.3)
    for revision in range(4):
        cells = rng.choice([-3, 0, 3], rng.integers(5, 40, 2), p=[0.98, 0.01, 0.01]).astype(np.int8)
        assert costmap.apply(GridUpdate(revision, revision == 0, 0.05, *rng.integers(-30, 30, 2).tolist(), cells))
        if rng.random() < 0.7:
            costmap.refresh()
    costmap.refresh()
    floor, closed = np.argwhere(costmap.kinds == 1), np.argwhere(costmap.kinds != 1)
    assert costmap.floor_m2 == pytest.approx(len(floor) * 0.05**2)
    for cell in floor[:: len(floor) // 10]:
        gap = np.hypot(*np.maximum(np.abs(closed - cell) - 0.5, 0).T).min()
        assert costmap.clearance[tuple(cell)] == pytest.approx(min(30, 5 * gap), abs=0.51)


def test_a_missed_update_puts_the_terrain_out_of_step_until_a_complete_one():
    costmap, cells = Costmap(0.3), np.full((4, 4), -1, np.int8)
    steps = [(0, True), (2, False), (3, False), (4, True), (5, False)]
    in_step = [costmap.apply(GridUpdate(revision, complete, 0.05, 0, 0, cells)) for revision, complete in steps]
    assert in_step == [True, False, False, True, True]


@given(st.lists(st.tuples(st.floats(-10, 30), st.floats(-10, 30)), min_size=3, max_size=7))
def test_a_zone_closes_the_cells_inside_it_and_none_far_from_it(corners):
    mask, zone = np.zeros((16, 20), bool), Zone("z", tuple(corners))
    fill(mask, np.array(corners))
    for (row, column), closed in np.ndenumerate(mask):
        centre = column + 0.5, row + 0.5
        assert touches(zone, centre, 0.75) if closed else not touches(zone, centre)


def test_routes_are_smooth_and_take_the_middle_of_a_door():
    route = plan(planner_in(two_rooms()), (1, 1, 0), 5, 1)
    points = along_waypoints(route)
    assert points[np.abs(points[:, 0] - 3).argmin(), 1] == pytest.approx(3, abs=0.08)
    headings = np.unwrap(np.arctan2(*np.diff(route.points, axis=0).T[::-1]))
    assert np.abs(np.diff(headings)).max() < math.radians(15)
    assert points[[0, -1]] == pytest.approx(np.array([[1, 1], [5, 1]]))


def test_without_comfort_a_route_hugs_the_door_post_but_keeps_its_margin():
    world = two_rooms()
    points = along_waypoints(plan(planner_in(world, "sim", "planner.comfort=0"), (1, 1, 0), 5, 1))
    assert points[:, 1].max() < 2.87
    assert all(world.fits(Footprint(0.12), (x, y, 0), 0.04) for x, y in points)


@pytest.mark.parametrize(
    ("world", "goal", "failure"),
    [
        (two_rooms(door=0.3), (5, 1), SearchFailure.NO_PATH),
        (two_rooms().box(2.9, 2.9, 3.1, 3.1, UNSEEN), (5, 1), SearchFailure.NO_PATH),
        (two_rooms().box(4, 0, 6, 2), (5, 1), SearchFailure.GOAL_BLOCKED),
        (two_rooms(), (5000, 1), SearchFailure.GOAL_BLOCKED),
        (two_rooms().box(0, 0, 2, 2, UNSEEN), (5, 1), SearchFailure.START_BLOCKED),
    ],
)
def test_failures_are_named(world, goal, failure):
    assert plan(planner_in(world), (1, 1, 0), *goal) is failure


def test_a_gap_that_the_robot_came_through_stays_a_way_out():
    planner = planner_in(two_rooms(door=0.3))
    assert plan(planner, (1, 1, 0), 5, 1, squeeze=True) is SearchFailure.NO_PATH
    for x in np.arange(2.5, 3.5, 0.04):
        planner.pass_through((x, 3.0))
    assert isinstance(plan(planner, (1, 1, 0), 5, 1, squeeze=True), PlannedPath)


def test_a_tour_ends_where_the_way_home_leaves_the_flood_even_if_that_leads_away_from_home():
    planner = planner_in(World.room(10, 3).box(0, 1.4, 9, 1.6))
    planner.flood((4, 0.7), 2)
    assert planner.way_out_of_flood((4, 0.7), (1, 2.3))[0] == pytest.approx(6, abs=0.25)


@pytest.mark.parametrize("limit", [2, 3, 4, 15])
def test_few_waypoints_never_cut_through_an_obstacle(limit):
    world = two_rooms().box(4, 1.5, 6, 1.6).box(0, 2, 2, 2.1)
    route = plan(planner_in(world, "sim", f"planner.max_waypoints={limit}"), (0.5, 3, 0), 5.5, 0.5)
    assert 2 <= len(route.waypoints) <= limit
    assert route.is_whole or limit < 15
    assert all(world.fits(Footprint(0.12), (x, y, 0), 0.02) for x, y in along_waypoints(route))


def test_thinning_keeps_both_ends_or_refuses():
    clearance = np.full((30, 30), 50, np.uint8)
    clearance[:20, 10:] = 0
    corner = np.array([(5.5, y + 0.5) for y in range(5, 25)] + [(x + 0.5, 25.5) for x in range(5, 25)])
    needed = np.full(len(corner), 20.0)
    assert thin(clearance, corner, needed, 3, 0.2) == [0, 20, len(corner) - 1]
    assert thin(clearance, corner, needed, 2, 0.2) is None


@pytest.mark.parametrize("can_reverse", [True, False])
def test_a_car_gets_arcs_that_it_can_drive(can_reverse):
    world, overrides = two_rooms(door=1.0), [f"body.can_reverse={str(can_reverse).lower()}"]
    body = load_settings("car", overrides).body
    route = plan(planner_in(world, "car", *overrides), (1.5, 1.2, math.pi), 5, 1, math.pi / 2)
    assert math.dist(route.points[-1], (5, 1)) <= 0.08
    assert abs(wrap(route.headings[-1] - math.pi / 2)) <= 0.12
    assert can_reverse or not route.reverse.any()
    facing = np.column_stack([np.cos(route.headings), np.sin(route.headings)])
    steps, turns = np.diff(route.points - body.pivot_offset * facing, axis=0), np.diff(route.headings)
    assert (np.abs(turns) <= body.max_curvature * np.hypot(*steps.T)).all()
    travel = np.arctan2(steps[:, 1], steps[:, 0]) + math.pi * route.reverse[1:]
    assert np.abs(np.sin((travel - route.headings[:-1] - turns / 2) / 2)).max() < 1e-6, "the rear axle slides"
    assert all(world.fits(body.footprint, pose, 0.04) for pose in np.column_stack([route.points, route.headings]))


def test_a_car_backs_out_of_a_dead_end_only_if_it_can_reverse():
    world, start = World.room(5, 3).box(2.5, 0, 5, 1.1).box(2.5, 1.9, 5, 3), (4.3, 1.5, 0)
    assert plan(planner_in(world, "car"), start, 1, 1.5).reverse[:10].all()
    assert plan(planner_in(world, "car", "body.can_reverse=false"), start, 1, 1.5) is SearchFailure.NO_PATH


def test_small_clusters_are_dropped_and_no_viewpoint_looks_through_a_wall():
    world = World.room(6, 4).box(2.95, 0, 3, 4).box(3.2, 0, 6, 4, UNSEEN).box(1, 1, 1.05, 1.05, UNSEEN)
    frontiers = frontiers_of(planner_in(world), (2, 2))
    assert frontiers
    assert all(frontier.aim[0] > 3 and frontier.distance == math.inf for frontier in frontiers)
