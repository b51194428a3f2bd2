"""One case for each of the planner's smaller safeguards, which the larger ones hide in a whole drive."""

import math

import numpy as np
import pytest

from bridges.sim.world import Material, World
from protocol import messages as m
from tests.procs.nodes.planner.test_hidden_obstacles import scan_at_a_gap
from tests.support.desk import ANGLES, SHUT, UNSEEN, desk
from tests.support.simulated import simulate

DONE, FAILED, BLOCKED = m.OrderState.DONE, m.OrderState.FAILED, m.PathProgress.BLOCKED
ACROSS, LINE = m.Goto(4, 1), m.Follow(((1, 1), (4, 1)))
ROOMY = "planner.padding=0.04"  # so that a gap of 35 cm is a squeeze


def room():
    return World.room(5, 3)


def corridor():
    return World.room(5, 2).box(0, 0, 5, 0.55).box(0, 1.45, 5, 2)


def divided(gap=0.35):
    return room().box(2.5, 0, 2.6, 0.85).box(2.5, 0.85 + gap, 2.6, 3)


def touch(it, cause, *points):
    it.send(m.Obstruction(points, cause))


# Routes


def test_an_order_squeezes_through_the_only_gap():
    with desk(divided(), ROOMY, "planner.mapped_only=true") as it:
        it.order(ACROSS)
        assert it.gap_to(4, 1) < 0.01


def test_a_start_in_a_nook_and_a_goal_against_a_wall_are_joined():
    with desk(room().box(0, 0, 0.9, 0.5).box(1.15, 0, 2, 0.5), start=(1.02, 0.2, 0.0)) as it:
        it.order(m.Goto(4, 2.98))
        assert math.dist(it.line[-1], (4, 2.8)) < 0.06


def test_a_robot_that_the_map_has_inside_something_sets_off():
    with desk(room().box(0.95, 0.95, 1.05, 1.05)) as it:
        it.order(ACROSS)
        assert it.gap_to(4, 1) < 0.01


def test_a_mark_beneath_the_robot_does_not_hold_it():
    with desk(room()) as it:
        touch(it, "cliff", (1.3, 1.0))
        it.pose = 1.3, 1.0, 0.0
        it.order(m.Goto(0.5, 1))
        assert it.gap_to(0.5, 1) < 0.01


def test_a_route_outlasts_a_flickering_wall_but_not_a_new_one():
    with desk(divided(0.45), "planner.padding=0.03") as it:
        it.order(ACROSS)
        first = it.path.id
        it.world.box(2.5, 0.85, 2.55, 0.9)
        it.show_map()
        assert it.path.id == first
        it.world.box(1.7, 0.8, 1.8, 1.3)
        it.show_map()
        assert it.gap_to(1.75, 1.05) > 0.3


def test_a_small_correction_of_the_map_moves_the_path():
    with desk(room()) as it:
        it.order(ACROSS)
        it.send(m.MapCorrection(0, 0.15, 0))
        assert it.line[-1] == pytest.approx((4, 0.85))


@pytest.mark.parametrize("robot, aside", [("sim", 0.5), ("car", 0.25)])
def test_a_robot_that_is_off_its_route_gets_one_from_where_it_is(robot, aside):
    with desk(room(), robot=robot) as it:
        it.order(ACROSS)
        it.pose = 1.0, 1 + aside, 0.0
        it.run(0.3)
        assert it.gap_to(1, 1 + aside) < 0.05


def test_no_new_route_is_made_from_where_the_robot_is_still_backing_off():
    with desk(room()) as it:
        it.order(ACROSS)
        first, it.progress, it.pose = it.path.id, m.PathProgress.RECOVERING, (0.5, 1.0, 0.0)
        assert not it.run(1, lambda: it.path.id != first)


def test_what_blocks_the_way_is_gone_round_before_the_map_has_it_and_then_forgotten():
    with desk(room()) as it:
        it.order(ACROSS)
        it.show_scan(room().disc((1.5, 1), 0.15))
        it.progress = BLOCKED
        it.run(1.7)
        assert it.gap_to(1.4, 1) > 0.2
        it.progress = m.PathProgress.FOLLOWING
        it.run(6)
        it.order(ACROSS)
        assert it.gap_to(1.4, 1) < 0.1


def test_the_gate_may_stop_the_robot_just_short_of_home():
    with desk(room(), start=(0.07, 0.0, 0.0)) as it:
        it.world.origin = (-1.0, -1.0, 0.0)
        it.show_map()
        it.progress = BLOCKED
        it.order(m.Home())
        assert it.run(1, it.has_ended) and it.answer.state is DONE


def shuttle(it, seconds, each_second=lambda second: None):
    """The robot moves all the time, and comes no nearer."""
    for second in range(seconds):
        it.pose = 1.0, 1.0 + 0.6 * (second % 2), 0.0
        each_second(second)
        it.run(1)


def test_a_journey_that_goes_round_in_circles_ends():
    with desk(room(), "body.max_speed=2", "planner.patience=0") as it:
        it.order(ACROSS)
        shuttle(it, 45)
        assert it.answer.state is FAILED and "no progress" in it.answer.detail


def test_a_long_search_for_a_goal_goes_on_while_it_finds_new_floor():
    def find_floor(second):
        it.world.box(0, 2, 2, 2 + 0.2 * second, Material.FREE)
        it.show_map()

    world = World.room(5, 12).box(2, 0, 5, 12, UNSEEN).box(0, 2, 2, 12, UNSEEN)
    with desk(world, "body.max_speed=2", "planner.patience=0") as it:
        it.order(ACROSS)
        shuttle(it, 40, find_floor)
        assert not it.has_ended()


def test_a_way_through_a_door_that_was_shut_is_driven_only_up_to_it_and_slowly_enough_to_stop():
    with desk(corridor().box(2.5, 0.55, 2.6, 1.45, SHUT), "body.max_speed=2") as it:
        it.order(ACROSS)
        assert 2 < it.line[-1, 0] < 2.4 and (it.path.max_speed or 2) < 1.2


def test_a_door_that_is_seen_to_be_shut_is_not_driven_to():
    with desk(corridor().box(2.5, 0.55, 2.6, 1.45, SHUT)) as it:
        it.show_scan(corridor().box(2.5, 0.55, 2.6, 1.45))
        it.order(ACROSS)
        assert it.run(3, it.has_ended, speed=0.4) and it.pose[0] == 1


def test_a_long_wall_that_may_have_opened_is_looked_at_in_a_few_places_only():
    with desk(World.room(5, 14).box(2.5, 0, 2.6, 14, SHUT), "planner.patience=0") as it:
        it.order(ACROSS)
        assert it.run(90, it.has_ended, speed=1) and "no path" in it.answer.detail
        assert 3 < max(y for _, y in it.track) < 9


def test_floor_that_no_beam_has_shown_is_a_way_back_once_it_is_driven():
    with desk(World.room(8, 2).box(2, 0, 8, 2, UNSEEN)) as it:
        it.order(m.Goto(5, 1))
        assert it.run(20, lambda: it.show_scan(ranges=np.inf) or it.has_ended(), speed=0.4)
        it.order(m.Home())
        assert it.gap_to(2, 1) < 0.3


# Marks


def test_a_drop_in_the_open_is_a_stub_and_two_touches_give_its_line():
    with desk(World.room(8, 8), start=(3.8, 4.0, 0.0)) as it:
        touch(it, "cliff", (4, 4))
        assert it.is_marked(4, 4.3) and not it.is_marked(4, 5.4)
        it.pose = 3.8, 4.8, 0.0
        it.run(0.2)
        touch(it, "cliff", (4, 4.8))
        assert it.is_marked(4, 5.4)


def test_no_drop_is_guessed_across_floor_that_the_robot_has_driven():
    with desk(World.room(8, 2), start=(3.0, 0.4, 0.0)) as it:
        it.order(m.Follow(((3, 0.4), (5, 0.4), (3, 0.4), (3, 1.4), (3.8, 1.4))))
        assert it.run(30, it.has_ended, speed=0.6)
        touch(it, "cliff", (4, 1.4))
        assert not any(it.is_marked(x, 0.4) for x in np.arange(3, 5, 0.05))


def test_a_jolt_beside_a_lone_post_marks_a_chairs_whole_base():
    with desk(room().box(2.5, 1.5, 2.55, 1.55)) as it:
        touch(it, "jolt", (2.22, 1.52))
        assert it.is_marked(2.82, 1.52) and it.is_marked(2.52, 1.82)


def test_the_dots_of_a_thin_wall_are_not_a_sofas_legs():
    world = World.room(5, 4).box(2.5, 1, 2.55, 1.05).box(2.5, 1.35, 2.55, 2.15).box(2.5, 3, 2.55, 3.05)
    with desk(world) as it:
        touch(it, "jolt", (2.5, 2.3))
        assert it.is_marked(2.5, 2.3) and not it.is_marked(2.5, 2.7), "that would close the doorway"


def test_a_bump_against_something_in_sight_leaves_no_lasting_mark():
    with desk(room()) as it:
        it.show_scan(room().disc((1.3, 1), 0.15))
        touch(it, "bump", (1.15, 1.0))
        assert not it.marks


def test_a_bump_where_no_beam_comes_back_marks_the_whole_black_panel():
    with desk(room(), start=(2.3, 1.0, 0.0)) as it:
        it.show_scan(room().box(2.5, 0, 2.6, 3).box(2.5, 0.5, 2.6, 1.8, Material.BLACK))
        touch(it, "bump", (2.47, 1.0))
        assert it.is_marked(2.5, 1.6)


def test_too_many_marks_never_push_out_a_drop():
    with desk(room()) as it:
        touch(it, "cliff", (2, 1))
        for row in range(5):
            touch(it, "stuck", *((3 + step / 500, 1 + row / 4) for step in range(450)))
        assert it.is_marked(2, 1) and it.is_marked(3, 2) and not it.is_marked(3, 1)


def test_a_guess_that_closes_the_way_is_waited_for_and_a_new_touch_renews_it():
    with desk(corridor(), "planner.patience=1") as it:
        touch(it, "jolt", *((2.5, y) for y in np.arange(0.6, 1.45, 0.05).tolist()))
        it.run(15)
        touch(it, "jolt", (2.42, 0.6))
        it.order(ACROSS)
        assert not it.run(18, lambda: it.path.waypoints)
        assert it.run(5, lambda: it.path.waypoints)


def test_the_robot_is_wary_near_something_that_it_has_touched():
    with desk(room()) as it:
        touch(it, "bump", (1.2, 1.6))
        it.order(ACROSS)
        assert (it.path.max_speed or 0.4) < 0.2
        it.order(m.Cancel())
        it.run(60)
        it.order(ACROSS)
        assert it.path.waypoints and it.path.max_speed is None


def test_guessed_edges_are_tried_only_so_often():
    edges = (
        m.Mark(f"edge-{k}", "bump", ((2.5, y), (2.5, y + 0.2)), True)
        for k, y in enumerate(np.arange(0, 8, 0.4).tolist())
    )
    with desk(World.room(5, 8), "planner.patience=1") as it:
        it.order(m.EditNotes(m.MapNotes(marks=tuple(edges))))
        it.order(ACROSS)
        touches = 0
        while touches < 8 and it.run(20, lambda: it.pose[0] > 2.3 or it.has_ended(), speed=1) and not it.has_ended():
            y, touches, it.pose = it.pose[1], touches + 1, (2.0, it.pose[1], 0.0)
            touch(it, "bump", (2.5, y - 0.1), (2.5, y), (2.5, y + 0.1))
        assert it.answer.state is FAILED and touches < 8


def test_old_panes_that_are_still_there_are_not_all_looked_at():
    panes = (m.Stroke(f"mirror-{k}", "mirror", ((2.5, 2.0 * k), (2.5, 2.0 * k + 2))) for k in range(5))
    with desk(World.room(5, 10).box(2.45, 0, 2.55, 10), "planner.patience=1") as it:
        it.order(m.Draw(tuple(panes)))
        it.order(ACROSS)
        assert it.run(90, it.has_ended, speed=1) and it.answer.state is FAILED
        assert max(y for _, y in it.track) < 4


# Panes


def before_a_gap(start):
    world = World.room(5, 4).box(3, 0, 3.05, 1.55).box(3, 2.45, 3.05, 4)
    world.origin = (world.origin[0] - 1, world.origin[1] - 2, 0.0)
    return desk(world, start=(*start, 0.0))


def look(it, place, answers, bulge=0.0, seconds=0.1):
    it.pose = (*place, 0.0)
    for _ in range(round(seconds * 10)):
        ranges = scan_at_a_gap(*place, answers)[1].scan.ranges
        it.show_scan(ranges=ranges - bulge * np.sqrt(np.maximum(1 - (ANGLES / 0.1) ** 2, 0)))
        it.run(0.1)


def squarely(bearings, _):
    return np.abs(bearings) < 0.1


@pytest.mark.parametrize("bulge, panes", [(0.0, 1), (0.07, 0)])
def test_a_round_thing_that_keeps_pace_and_stops_with_the_robot_is_no_pane(bulge, panes):
    with before_a_gap((1.3, -0.25)) as it:
        it.order(m.Goto(2.6, 0))
        for y in [*np.arange(-0.25, 0.1, 0.035).tolist(), *[0.1] * 10]:
            look(it, (1.3, y), squarely, bulge)
        assert len(it.marks) == panes


def test_a_glint_that_stops_the_robot_in_two_places_is_a_pane():
    with before_a_gap((1.8, -0.05)) as it:
        it.order(m.Goto(2.6, 0))
        for y in (-0.05, 0.05):
            it.progress, it.blocked_at = BLOCKED, (2.0, y)
            look(it, (1.8, y), squarely, seconds=2.8)
        assert [mark.cause for mark in it.marks] == ["pane"]


# Finding itself, and restarts


def test_looking_round_keeps_near_where_it_began():
    with desk(room()) as it:
        it.order(ACROSS)
        it.send(m.MapCorrection(0, 0, 0, localised=False))
        it.run(30, lambda: it.show_scan(ranges=5.0), speed=1)
        assert 1 < max(math.dist(place, (1, 1)) for place in it.track) < 2.6


def test_looking_round_never_drives_where_no_beam_comes_back():
    with desk(room()) as it:
        it.order(ACROSS)
        it.show_scan(ranges=np.inf)
        it.send(m.MapCorrection(0, 0, 0, localised=False))
        assert not it.run(6, lambda: it.path.waypoints)


def test_a_robot_that_has_lost_track_gets_no_path():
    with desk(room()) as it:
        it.order(ACROSS)
        it.tracking = m.Tracking.LOST
        it.run(0.3)
        assert not it.path.waypoints and "lost track" in it.path.reason


def test_each_job_gets_its_own_time_to_find_the_robot():
    with desk(room()) as it:
        it.tracking = m.Tracking.LOST
        for _ in range(2):
            it.order(ACROSS)
            assert not it.run(120, it.has_ended)


def test_a_restarted_planner_does_not_take_an_old_arrival_for_its_own():
    with desk(room()) as it:
        it.order(ACROSS)
        arrived = m.MotorStatus(it.path.id, m.PathProgress.ARRIVED)
    with desk(room(), began_s=60) as it:
        it.order(m.Goto(4, 2))
        it.bus.send(arrived)
        it.bus.run(300_000_000)
        assert not it.has_ended()


# Exploring


def state(it):
    return it.bus.latest[m.MissionStatus].state


def test_a_frontier_that_something_was_in_the_way_of_is_tried_again():
    with desk(corridor().box(4, 0.55, 6, 1.45, UNSEEN), mission="explore") as it:
        assert it.path.waypoints and it.run(20, lambda: not it.path.waypoints)
        assert it.run(25, lambda: it.path.waypoints) and state(it) is m.MissionState.EXPLORING


def test_one_empty_survey_does_not_end_exploring():
    with desk(corridor().box(4, 0.55, 6, 1.45, UNSEEN), mission="explore") as it:
        it.run(2)
        it.world.box(3.9, 0, 4, 2)
        it.show_map()
        it.world.box(3.9, 0.55, 4, 1.45, Material.FREE)
        it.show_map()
        it.run(2)
        assert state(it) is m.MissionState.EXPLORING


def test_at_a_viewpoint_the_lidars_blind_side_faces_away_from_the_frontier():
    with desk(corridor().box(2, 0.55, 6, 1.45, UNSEEN)) as it:
        it.show_scan(ranges=np.where(np.abs(ANGLES) < 1, np.nan, 3.0))
        it.order(m.Explore())
        assert math.cos(it.path.heading or 0.0) < -0.5


def test_exploring_squeezes_into_a_room_when_nothing_else_is_left():
    world = divided().box(4.5, 0, 6, 3, UNSEEN)
    world.origin = (world.origin[0] - 1, world.origin[1] - 1, 0.0)
    with desk(world, ROOMY, start=(0.0, 0.0, 0.0), mission="explore") as it:
        assert it.run(15, lambda: it.pose[0] > 2, speed=1)


def test_exploring_squeezes_out_of_a_pocket_even_for_a_small_frontier():
    with desk(divided().box(0, 2, 0.3, 2.8, UNSEEN).box(-1, 2, 0, 2.8, UNSEEN), ROOMY, start=(4.0, 1.0, 0.0)) as it:
        it.order(m.Explore())
        assert it.run(1, lambda: it.path.waypoints) and it.gap_to(2.55, 1.02) < 0.1


def test_a_gap_that_stays_too_narrow_is_looked_at_once():
    with desk(divided(0.15).box(4.5, 0, 6, 3, UNSEEN), mission="explore") as it:
        it.run(15, speed=1)
        assert len(it.seen[m.MissionGoal]) == 1 and "waiting" in it.path.reason


def test_exploring_does_not_venture_at_black_walls_from_the_one_that_it_sees():
    world = World.room(3, 3).box(3, -1, 4, 4, Material.BLACK).box(0, 3, 4, 4, Material.BLACK)
    with simulate(world.box(0, -1, 4, 0, Material.BLACK), mission="explore", start=(1, 1.5, 0)) as sim:
        sim.run_mission(40)
    assert sim.robot.contacts == 0


def test_exploring_an_endless_plain_ventures_only_so_often():
    plain = World.room(4, 4).box(-1, -1, 5, 5, UNSEEN).disc((1, 1), 1.0, Material.FREE)
    with desk(plain, "planner.open_range=100", mission="explore") as it:
        assert it.run(150, lambda: it.show_scan(ranges=np.inf) or state(it) is not m.MissionState.EXPLORING, speed=4)
        assert 0 < it.bus.nodes["planner"].counts["ventures"] <= 30


# Jobs


def test_a_path_of_ones_own_is_slow_in_silence_and_ends_at_a_zone_drawn_later():
    with desk(room()) as it:
        it.show_scan(ranges=np.inf)
        it.order(LINE)
        assert (it.path.max_speed or 0.4) < 0.3
        it.send(m.Order("draw", m.Annotate(m.MapNotes((m.Zone("wet", ((2, 0), (3, 0), (3, 2), (2, 2))),)))))
        it.run(6, speed=0.4)
        assert it.pose[0] < 1.85 and "wet" in it.answer.detail


def test_a_robot_that_is_carried_off_its_line_plans_its_way_back():
    with desk(room().box(1, 1.5, 3, 1.6)) as it:
        it.order(LINE)
        it.run(2, speed=0.4)
        it.pose = 1.8, 2.2, 0.0
        it.run(0.5)
        assert it.gap_to(1.8, 2.2) < 0.05


@pytest.mark.parametrize("progress, seconds", [(BLOCKED, 2), (m.PathProgress.FOLLOWING, 12)])
def test_a_line_on_which_the_robot_gets_nowhere_fails(progress, seconds):
    with desk(room(), "planner.patience=1") as it:
        it.progress = progress
        it.order(LINE)
        assert it.run(seconds, it.has_ended) and "no progress" in it.answer.detail


def test_a_line_stays_where_it_was_drawn_when_the_map_is_corrected():
    with desk(room()) as it:
        it.order(LINE)
        it.send(m.MapCorrection(0, 0.1, 0))
        assert it.line[-1] == pytest.approx((4, 0.9))


@pytest.fixture
def controller(tmp_path):
    (tmp_path / "course.py").write_text("class C:\n def control(self, pose, path, points):\n  return 0.4, 0.0")
    return f"jobs.controller={tmp_path}/course:C"


def test_an_own_controller_is_slowed_near_a_mark_and_stopped_if_it_strays_towards_it(controller):
    with desk(room(), controller) as it:
        touch(it, "bump", (1.0, 1.6))
        it.show_scan(room())
        it.order(ACROSS)
        assert 0 < it.seen[m.VelocityRequest][-1].forward < 0.2
        it.pose = 1.0, 1.2, 0.0
        it.send(m.Obstruction(((1.0, 1.35),), "cliff"))
        assert it.answer.state is FAILED and "left the path" in it.answer.detail


def test_a_base_that_never_finds_its_dock_is_given_up():
    with desk(room(), robot="roomba") as it:
        it.order(m.SetDock(m.Place("dock", 2, 1, 0.0)))
        it.order(m.Home())
        assert it.run(100, it.has_ended, speed=0.4) and "not begun to charge" in it.answer.detail


def test_a_job_does_not_wait_for_ever_for_a_charger():
    with desk(room()) as it:
        it.order(m.EditNotes(m.MapNotes(places=(m.Place("a", 4, 1),), dock=m.Place("dock", 1, 1.4))))
        it.order(m.Patrol(("a",)))
        it.send(m.Battery(6.0, low=True))
        assert not it.run(4, it.has_ended, speed=0.4)
        it.bus.nodes["planner"].world.advance(3600)
        assert it.run(2, it.has_ended) and it.answer.cause == "low_battery"


def test_an_endless_patrol_that_reaches_nothing_rests_between_rounds():
    with desk(divided(0), "planner.mapped_only=true") as it:
        it.order(m.Annotate(m.MapNotes(places=(m.Place("a", 4, 1),))))
        it.order(m.Patrol(("a",), rounds=0))
        it.run(15)
        assert it.bus.nodes["planner"].counts["stops_skipped"] == 1


def covering(it):
    it.order(m.Annotate(m.MapNotes((m.Zone("rug", ((0.5, 0.5), (4.5, 0.5), (4.5, 1.5), (0.5, 1.5)), keep_out=False),))))
    it.order(m.Cover(("rug",)))
    assert it.run(30, lambda: it.path.waypoints and np.ptp(it.line[:, 0]) > 2.5, speed=0.6)
    return it.line[len(it.line) // 2]


def test_a_pass_that_the_map_closes_is_left_and_taken_up_behind_the_obstacle():
    with desk(room()) as it:
        x, y = covering(it)
        behind = it.line[-20]
        it.world.disc((x, y), 0.1)
        it.show_map()
        it.track.clear()
        assert it.run(15, lambda: math.dist(it.pose[:2], behind) < 0.06, speed=0.6)
        assert min(math.dist(place, (x, y)) for place in it.track) > 0.22


def test_a_cover_that_can_drive_nowhere_does_not_try_every_pass():
    with desk(World.room(5, 5)) as it:
        it.order(m.Annotate(m.MapNotes((m.Zone("rug", ((3, 1), (4, 1), (4, 4.5), (3, 4.5)), keep_out=False),))))
        it.order(m.Cover(("rug",)))
        assert it.run(330, it.has_ended) and it.answer.state is FAILED
