"""One case for each of the motor's smaller safeguards, which the larger ones hide in a whole drive."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND
from tests.procs.nodes.motor.test_safety_gate import AHEAD, ANGLES
from tests.support.campaign import ROUND_SENSORS
from tests.support.driving import path
from tests.support.rigged import Rigged, wall

FULL_SPEED, NO_HAZARD, PARKED = m.VelocityRequest(0.4), m.Hazards(0), m.MissionStatus(m.MissionState.IDLE)
IN_PLACE = m.MapCorrection(0, 0, 0)


def zone(x0, x1):
    return m.MapNotes((m.Zone("rug", ((x0, -3), (x1, -3), (x1, 3), (x0, 3))),))


def answer(rig):
    return rig.seen[m.OrderStatus][-1]


@pytest.mark.parametrize("report, words", [(m.BaseHealth(True), "not answering"), (NO_HAZARD, "not reporting")])
def test_reports_that_cease_stop_the_wheels(report, words):
    with Rigged() as rig:
        rig.run(0.5, AHEAD, report)
        assert not rig.stands
        rig.run(1.1)
        assert rig.stands and words in rig.status.reason


def test_a_robot_that_is_set_down_waits_for_the_hands_to_let_go():
    with Rigged() as rig:
        rig.run(0.5, AHEAD, m.Hazards(0, lifted=True))
        assert not rig.run(0.8, AHEAD, NO_HAZARD, until=lambda: not rig.stands)
        assert rig.run(0.5, AHEAD, NO_HAZARD, until=lambda: not rig.stands)


def test_a_pose_that_is_warming_up_is_not_driven_by():
    with Rigged() as rig:
        rig.tracking = m.Tracking.WARMING_UP
        rig.run(0.5)
        assert rig.place == 0 and "first pose" in rig.status.reason


def test_one_stale_scan_among_fresh_ones_is_ignored():
    with Rigged() as rig:
        rig.run(1)
        rig.bus.send(replace(rig.scan(), time_ns=rig.bus.now_ns - SECOND))
        rig.bus.run(50 * MILLISECOND)
        assert not rig.stands


def test_a_motor_process_that_misses_ticks_slows_down():
    with Rigged() as rig:
        rig.run(1)
        tick, takes = rig.node.on_tick, iter([False, False, False, False, True] * 8)
        rig.node.on_tick = lambda now_ns: tick(now_ns) if next(takes) else ()
        rig.run(2)
        assert 0 < rig.velocity.forward < 0.3


def test_a_blind_lidar_must_regain_more_than_a_glimpse():
    with Rigged() as rig:
        for returns, is_blind in ((500, False), (0, True), (120, True), (200, False)):
            rig.fill = np.where(np.arange(ANGLES.size) < returns, 3.0, np.inf)
            rig.run(0.3)
            assert rig.stands == is_blind


def test_a_lidar_that_does_not_wake_is_a_fault():
    with Rigged("sim", "motor.rest_after=1") as rig:
        assert rig.run(2, PARKED, until=lambda: not rig.seen[m.LidarDemand][-1].wanted)
        for _ in range(15):
            rig.bus.send(AHEAD)
            rig.bus.run(SECOND // 2)
        assert rig.status.fault and "scans have stopped" in rig.status.reason


def test_a_parked_robot_that_is_pushed_about_keeps_looking():
    with Rigged("sim", "motor.rest_after=1") as rig:
        rig.run(0.1, m.VelocityRequest())
        rig.obey = lambda *_: (0.2, 0, 0)
        rig.run(3, PARKED)
        assert all(demand.wanted for demand in rig.seen[m.LidarDemand])


def test_a_narrow_passage_is_driven_slowly():
    with Rigged() as rig:
        rig.posts = wall((-0.5, 0.16), (2, 0.16)) + wall((-0.5, -0.16), (2, -0.16))
        rig.run(2, FULL_SPEED)
        assert 0.05 < rig.velocity.forward < 0.25


def test_a_post_is_not_brushed_past():
    with Rigged() as rig:
        rig.posts = [(0.5, 0.128)]
        rig.run(5, FULL_SPEED)
        assert rig.stands and rig.pose[0] < 0.5


def test_a_robot_that_is_already_too_near_may_pass_what_is_no_nearer():
    with Rigged() as rig:
        rig.posts = [(0.0, 0.13), (0.1, 0.136)]
        rig.run(3, FULL_SPEED)
        assert rig.pose[0] > 0.03


def test_a_robot_that_all_but_touches_a_post_may_back_away():
    with Rigged() as rig:
        rig.posts = [(0.03, 0.118)]
        rig.run(1, m.VelocityRequest(-0.2))
        assert rig.pose[0] < -0.05


def test_a_post_is_not_let_into_a_blind_range_that_sticks_out():
    with Rigged("turbopi", "lidar.model=a1") as rig:
        rig.posts = [(0.5, 0.13)]
        rig.run(5, FULL_SPEED)
        assert min(math.dist(row[:2], rig.posts[0]) for row in rig.track) > 0.15


def test_late_poses_lengthen_the_room_kept_for_braking():
    def gap_when_braking(delay_ms):
        with Rigged() as rig:
            rig.posts, rig.delay_ns, wish = [(0.8, 0.0)], delay_ms * MILLISECOND, m.VelocityRequest(0.12)
            scan = rig.scan
            rig.scan = lambda: replace(scan(), time_ns=rig.bus.now_ns)
            rig.run(1, wish)
            assert rig.run(9, wish, until=lambda: rig.velocity.forward < 0.1)
            return 0.8 - rig.pose[0]

    assert gap_when_braking(350) > gap_when_braking(0) + 0.012


def test_a_base_that_cannot_crawl_passes_a_narrow_place_at_its_slowest():
    with Rigged("sim", "body.min_speed=0.2") as rig:
        rig.posts = wall((-0.5, 0.15), (2, 0.15))
        rig.run(1, FULL_SPEED)
        assert rig.velocity.forward == pytest.approx(0.2)


def test_a_drop_found_at_the_side_is_left_the_way_the_robot_came():
    with Rigged() as rig:
        rig.run(1, FULL_SPEED, NO_HAZARD)
        rig.run(0.5, m.VelocityRequest(-0.4), m.Hazards(0, cliffs=((0.02, 0.11),)))
        assert rig.velocity.forward < 0


def test_a_kick_leaves_no_mark_and_may_be_backed_from_slowly():
    with Rigged() as rig:
        rig.run(0.5, m.VelocityRequest(), NO_HAZARD)
        rig.run(1, m.VelocityRequest(-0.4), m.Hazards(0, bumps=((0.12, 0.0),)))
        assert -0.16 < rig.velocity.forward < 0 and not rig.seen[m.Obstruction]


def test_with_no_cliff_sensor_behind_it_backs_off_only_over_floor_that_it_has_driven():
    for start in (0.0, 0.6):
        with Rigged("sim", *ROUND_SENSORS) as rig:
            rig.posts = wall((start + 0.17, -1), (start + 0.17, 1))
            rig.run(9, AHEAD, NO_HAZARD)
            track = np.array(rig.track)
            assert track[:, 0].min() > -0.02 and (track[:, 3].min() < 0) == bool(start)


def test_a_guess_of_the_robots_place_does_not_move_a_zone():
    with Rigged() as rig:
        rig.run(0.1, zone(0.5, 1), IN_PLACE)
        rig.run(3, FULL_SPEED, m.MapCorrection(5, 0, 0, localised=False))
        assert 0.2 < rig.pose[0] < 0.38


def test_a_path_may_leave_a_zone_by_its_far_side():
    with Rigged() as rig:
        rig.run(0.1, zone(-0.1, 1), IN_PLACE)
        rig.run(4)
        assert rig.pose[0] > 1.1


def test_an_echo_is_forgotten_when_the_sonar_falls_silent():
    with Rigged() as rig:
        rig.run(0.2, AHEAD, m.SonarRange(rig.bus.now_ns, 0.03))
        assert rig.stands
        rig.run(1, FULL_SPEED)
        assert rig.pose[0] > 0.05


def swing(rig, angle):
    rig.pose = *rig.pose[:2], rig.pose[2] + angle
    rig.run(1, FULL_SPEED)
    return [each.cause for each in rig.seen[m.Obstruction]]


@pytest.mark.parametrize(
    "driven_s, angle, causes",
    [(2, 0.45, ["jolt"]), (2, 0.28, ["jolt"]), (2, 0.2, []), (0.4, 0.45, []), (0.4, 0.8, ["jolt"])],
)
def test_a_swing_is_a_jolt_unless_one_wheel_merely_starts_first(driven_s, angle, causes):
    with Rigged() as rig:
        rig.run(1, m.VelocityRequest())
        rig.run(driven_s, FULL_SPEED)
        assert swing(rig, angle) == causes


def test_a_pose_that_jumps_after_a_gap_is_no_jolt():
    with Rigged() as rig:
        rig.run(2, FULL_SPEED)
        rig.run(0.2, FULL_SPEED, without=m.Pose2D)
        assert swing(rig, 0.45) == []


def test_a_sill_that_tilts_the_lidar_is_no_jolt_and_is_kept_out_of_the_map():
    with Rigged() as rig:
        rig.fill = 4.0
        rig.run(2, FULL_SPEED)
        obey, rig.obey, x = rig.obey, lambda *_: (0, 0, 0), rig.pose[0] + 1
        rig.posts = wall((x, -1.5), (x, 1.5))
        rig.run(0.3, FULL_SPEED)
        assert rig.status.tilted
        rig.posts, rig.obey = [], obey
        rig.run(1, FULL_SPEED)
        assert not rig.seen[m.Obstruction]


def test_a_base_that_runs_too_fast_is_held_to_its_top_speed():
    with Rigged() as rig:
        rig.obey = lambda *motion: [1.5 * value for value in motion]
        rig.run(6)
        assert rig.track[-1][3] == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("command", [m.Move(1.0), m.Turn(2.0)])
def test_an_order_that_the_body_never_follows_fails_as_stuck(command):
    with Rigged() as rig:
        rig.obey = lambda *_: (0, 0, 0)
        rig.run(4, m.Order("a", command))
        assert rig.stands and "stuck" in answer(rig).detail


def test_a_move_that_is_blocked_soon_fails_with_the_reason():
    with Rigged() as rig:
        rig.posts = [(0.3, 0.0)]
        rig.run(5, m.Order("a", m.Move(1.0)))
        assert answer(rig).state is m.OrderState.FAILED and "in the way" in answer(rig).detail


def test_a_move_that_gets_nowhere_ends_though_nothing_says_why():
    with Rigged(scan_matched=False) as rig:
        rig.obey = lambda *_: (0, 0, 0)
        rig.run(16, m.Order("a", m.Move(0.2)))
        assert rig.stands and "too long" in answer(rig).detail


def test_a_move_that_overshoots_for_good_is_not_called_done():
    with Rigged("sim", "body.can_reverse=false") as rig:
        rig.run(0.5, order := m.Order("a", m.Move(0.3)))
        rig.pose = 0.4, 0.0, 0.0
        rig.run(2, order)
        assert answer(rig).state is m.OrderState.FAILED and "cm off" in answer(rig).detail


def test_a_request_does_not_come_back_after_a_person_has_taken_over():
    with Rigged() as rig:
        rig.run(1, FULL_SPEED)
        rig.run(0.1, FULL_SPEED, m.Order("key", m.Teleop()))
        rig.run(0.1, m.Order("halt", m.Stop()), m.Order("go", m.Resume()))
        assert rig.stands


def test_the_last_word_of_a_motor_that_is_shut_down_is_a_stop():
    with Rigged() as rig:
        rig.run(1)
        assert not rig.stands and m.Velocity() in rig.node.stop(rig.bus.now_ns)


def held_beyond(rig, x):
    """Something unseen stops the body there."""
    rig.obey = lambda forward, left, turn: (0, 0, 0) if forward > 0 and rig.pose[0] > x else (forward, left, turn)


def backed_off(rig, wish=AHEAD):
    """How far it goes back, the next time that it does."""
    assert rig.run(9, wish, until=lambda: rig.velocity.forward < 0)
    start = rig.pose[0]
    rig.run(9, wish, until=lambda: rig.stands)
    return start - rig.pose[0]


def test_it_backs_off_a_little_then_further_and_at_last_stops_grinding():
    with Rigged() as rig:
        held_beyond(rig, 0.6)
        assert backed_off(rig) < 0.22 and backed_off(rig) > 0.3
        assert rig.run(60, until=lambda: rig.status.trapped)
        rig.run(0.1, m.Order("again", m.Goto(9, 0)))
        assert backed_off(rig) < 0.22 and not rig.run(2, until=lambda: rig.status.trapped)


def test_a_try_of_some_minutes_ago_does_not_count_towards_being_trapped():
    with Rigged() as rig:
        held_beyond(rig, 0.6)
        assert backed_off(rig) < 0.22
        rig.run(125, m.PathMessage(7))
        assert backed_off(rig) < 0.22


def test_a_trapped_robot_tries_again_once_it_has_been_lifted():
    with Rigged() as rig:
        obey, rig.obey = rig.obey, lambda *_: (0, 0, 0)
        assert rig.run(20, until=lambda: rig.status.trapped)
        rig.obey = obey
        rig.run(0.2, AHEAD, m.Hazards(0, lifted=True))
        assert rig.run(3, AHEAD, NO_HAZARD, until=lambda: rig.pose[0] > 0.1)


def test_a_stop_ends_an_escape_so_that_it_is_not_taken_up_somewhere_else():
    with Rigged() as rig:
        held_beyond(rig, 0.6)
        assert rig.run(9, until=lambda: rig.velocity.forward < 0)
        rig.run(0.3, AHEAD, m.Order("halt", m.Stop()))
        rig.pose, rig.track = (0.0, 0.0, 0.0), []
        rig.run(0.3)
        rig.run(1, AHEAD, m.Order("go", m.Resume()))
        assert min(row[3] for row in rig.track) >= 0 and rig.pose[0] > 0.1


def test_a_beached_car_tries_both_locks():
    with Rigged("car") as rig:
        rig.obey = lambda *_: (0, 0, 0)
        assert rig.run(30, until=lambda: rig.status.trapped)
        assert {np.sign(each.turn) for each in rig.seen[m.Velocity] if each.forward < 0} >= {-1, 1}


def test_a_turn_that_catches_on_something_is_turned_back():
    with Rigged() as rig:
        rig.obey = lambda forward, left, turn: (forward, left, min(turn, 0) if rig.pose[2] > 0.5 else turn)
        turn = path((0, 0), heading=2.5)
        assert rig.run(9, turn, until=lambda: rig.status.progress is m.PathProgress.RECOVERING)
        assert rig.run(2, turn, until=lambda: rig.pose[2] < 0)


def test_a_way_out_that_the_gate_refuses_is_soon_given_up_for_the_next():
    with Rigged() as rig:
        held_beyond(rig, -1)
        rig.posts = wall((-0.16, -0.3), (-0.16, 0.3))
        assert rig.run(9, until=lambda: rig.status.progress is m.PathProgress.RECOVERING)
        assert rig.run(5, until=lambda: abs(rig.pose[2]) > 0.3)


def test_a_robot_that_gets_nowhere_says_that_it_is_blocked():
    with Rigged(scan_matched=False) as rig:
        rig.obey = lambda *_: (0, 0, 0)
        assert rig.run(10, path((0, 0), (0, 2)), until=lambda: rig.status.progress is m.PathProgress.BLOCKED)


def test_a_fast_robot_does_not_cut_a_corner():
    with Rigged("turbopi", "body.max_speed=1") as rig:
        assert rig.run(9, path((0, 0), (2, 0), (2, 2)), until=lambda: rig.status.progress is m.PathProgress.ARRIVED)
        assert max(min(abs(x - 2), abs(y)) for x, y, *_ in rig.track) < 0.1


def test_where_an_arc_is_refused_it_turns_first_and_drives_straight():
    with Rigged() as rig:
        rig.pose, rig.posts = (0.0, 0.0, 0.6), [(0.15, 0.15)]
        assert rig.run(6, until=lambda: rig.pose[0] > 1)


def test_floor_driven_before_it_was_lifted_is_not_backed_over():
    with Rigged("sim", *ROUND_SENSORS) as rig:
        rig.posts = wall((0.8, -1), (0.8, 1))
        assert rig.run(6, AHEAD, NO_HAZARD, until=lambda: rig.status.progress is m.PathProgress.BLOCKED)
        rig.run(0.2, AHEAD, m.Hazards(0, lifted=True))
        assert not rig.run(8, AHEAD, NO_HAZARD, until=lambda: rig.velocity.forward < 0)
