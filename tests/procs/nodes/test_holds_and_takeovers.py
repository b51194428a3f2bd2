"""Where orders, pauses, stops, faults and recovery meet. Orders are repeated, as the supervisor repeats them."""

import math

import pytest

from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol import messages as m
from tests.support import injection
from tests.support.driving import driving, path, repeat, stands
from tests.support.jobs import ending_of, is_at, ready, set_battery
from tests.support.simulated import simulate

DONE, FAILED = m.OrderState.DONE, m.OrderState.FAILED
PLACES = m.EditNotes(m.MapNotes(places=(m.Place("a", 1.3, 0), m.Place("b", 1.0, 0.5))))


def room(world=None, **options):
    return simulate(world or World.room(4, 3), start=(1.0, 1.5, 0.0), watch=(m.Velocity, m.SyncedScan), **options)


def driven_s(sim, seconds):
    sim.seen[m.Velocity].clear()
    sim.run(seconds)
    return sum(each != m.Velocity() for each in sim.seen[m.Velocity]) / 20


def is_recovering(sim):
    return lambda: sim.latest(m.MotorStatus).progress is m.PathProgress.RECOVERING and not stands(sim)


@pytest.mark.parametrize("command", [m.Goto(2.3, 0), m.Patrol(("a", "b"), rounds=0)])
def test_a_repeated_order_does_not_release_a_trapped_robot_and_a_new_one_does(command, late):
    with room() as sim:
        late(sim)
        sim.run(4)
        sim.order(PLACES)
        accepted = sim.order(command, wait=1.5)
        sim.robot.lifted = True
        assert driven_s(sim, 20) < 7 and "trapped" in ending_of(sim, accepted, 0).detail
        sim.robot.lifted = False
        assert sim.order(m.Goto(-0.3, 0.5)).state is DONE


@pytest.mark.parametrize("command", [m.Pause(), m.Cancel()])
def test_pause_and_cancel_end_a_recovery_at_once(command, late):
    with room() as sim:
        late(sim)
        sim.run(4)
        sim.order(m.Goto(2.3, 0), wait=1.5)
        sim.robot.lifted = True
        assert sim.run(10, is_recovering(sim))
        sim.order(command)
        sim.run(0.05)
        assert driven_s(sim, 4) == 0


def test_mapping_goes_on_when_a_script_takes_over_during_an_escape(late):
    with room(World.room(4, 3).box(2.0, 1.0, 2.4, 2.0, Material.LOW)) as sim:
        late(sim)
        sim.run(4)
        sim.order(m.Goto(2.3, 0), wait=0)
        assert sim.run(20, is_recovering(sim))
        repeat(sim, m.VelocityRequest(-0.15), 1, period=0.1)
        sim.seen[m.SyncedScan].clear()
        repeat(sim, m.VelocityRequest(-0.05, 0, 0.5), 2, period=0.1)
        assert all(scan.matched for scan in sim.seen[m.SyncedScan]) and sim.latest(m.MotorStatus).held


@pytest.mark.parametrize(
    "orders",
    [(m.Pause(),), (m.Goto(1.3, 0.5), m.Pause(), m.Cancel()), (m.Goto(1.3, 0.5), m.Pause()), (m.Home(), m.Pause())],
)
def test_a_pause_ends_with_its_job_so_a_low_battery_gets_home(orders, late):
    with ready(World.room(3, 2)) as sim:
        late(sim)
        sim.order(m.Goto(1.0, 0))
        for command in orders:
            sim.order(command, wait=0.3)
        set_battery(sim, low=True)
        assert sim.run(15, lambda: is_at(sim, 0, 0))


def test_a_paused_patrol_is_still_paused_after_its_charge():
    with ready(World.room(3, 2)) as sim:
        sim.order(m.EditNotes(m.MapNotes(places=PLACES.add.places, dock=m.Place("dock", 0, 0))))
        sim.order(m.Patrol(("a", "b")), wait=3)
        sim.order(m.Pause())
        set_battery(sim, low=True)
        assert sim.run(15, lambda: "charged" in sim.latest(m.MissionStatus).detail)
        set_battery(sim)
        sim.run(4)
        assert sim.latest(m.MissionStatus).state is m.MissionState.PAUSED and is_at(sim, 0, 0)
        sim.order(m.Unpause())
        assert sim.run(10, lambda: is_at(sim, 1.3, 0))


@pytest.mark.parametrize("status_late_s", [0.0, 0.3])
def test_a_goal_straight_after_a_resume_sets_off(status_late_s):
    with room(only=None) as sim:
        sim.run(4)
        sim.bus.delays.set(m.MotorStatus, status_late_s)
        for stopped_s in (0.5, 0.53, 0.56, 61):  # the last rests its lidar
            sim.order(m.Stop())
            sim.run(stopped_s)
            assert sim.order(m.Goto(0.1, 0)).cause == "stopped"
            sim.bus.give(m.Order(f"resume after {stopped_s}", m.Resume()))
            assert sim.order(m.Goto(0.2, 0)).state is DONE


@pytest.mark.parametrize(
    "hold", [injection.stop_order, injection.silent_board, injection.silent_lidar, injection.blind_lidar]
)
def test_no_timeout_runs_while_the_robot_is_held(hold, late):
    with simulate(World.room(4, 3), "sim", "planner.patience=0", start=(1.0, 1.5, 0.0)) as sim:
        late(sim)
        sim.run(4)
        accepted = sim.order(m.Goto(2.0, 0), wait=1.5)
        with hold(sim):
            sim.run(16)
        assert ending_of(sim, accepted, 30).state is DONE


def test_no_timeout_runs_while_the_motor_process_is_silent():
    with simulate(World.room(4, 3), "sim", "planner.patience=0", start=(1.0, 1.5, 0.0)) as sim:
        sim.run(4)
        accepted, motor = sim.order(m.Goto(2.0, 0), wait=1.5), sim.bus.nodes["motor"]
        motor.on_tick = motor.on_message = lambda *_: ()
        sim.run(16)
        del motor.on_tick, motor.on_message
        assert ending_of(sim, accepted, 30).state is DONE


def test_only_whoever_means_to_releases_a_stop():
    with room() as sim:
        sim.run(4)
        accepted = sim.order(m.Goto(2.0, 0), wait=1)
        for command in (m.Pause(), m.Stop(by="vacuum"), m.Stop(), m.Unpause()):
            assert sim.order(command).state is DONE
        assert sim.order(m.Resume(only="vacuum")).cause == "stopped"
        assert driven_s(sim, 1) == 0
        for command in (m.Resume(), m.Pause(), m.Stop(by="vacuum"), m.Resume(only="vacuum")):
            assert sim.order(command).state is DONE
        assert driven_s(sim, 1) == 0 and not sim.latest(m.MotorStatus).stopped, "the pause is not the vacuum's to end"
        sim.order(m.Unpause())
        assert ending_of(sim, accepted, 20).state is DONE


def test_a_late_copy_of_a_resume_does_not_end_a_later_pause():
    with room() as sim:
        sim.run(4)
        sim.bus.send(resume := m.Order("old", m.Resume()))
        sim.order(m.Goto(2.0, 0), wait=1)
        sim.order(m.Pause())
        sim.bus.send(resume)
        sim.run(0.1)
        assert driven_s(sim, 1) == 0


@pytest.mark.parametrize("seed", range(3))
def test_walkers_are_tracked_and_given_way_to(seed, late):
    with driving(World.room(6, 6), start=(1.0, 3.0, 0.0), seed=seed) as sim:
        late(sim)
        sim.robot.walkers.append(Walker(5.5, 3.02, speed=0.6, route=[(0.3, 3.02)], yields=False))
        repeat(sim, path((0, 0), (3.0, 0)), 9)
        assert any("giving way" in status.reason for status in sim.seen[m.MotorStatus])
        assert not sim.robot.impact_speeds and not sim.seen[m.Obstruction]


@pytest.mark.parametrize("far_wall", [False, True])
def test_things_cleared_away_during_a_rest_are_not_blindness(far_wall):
    world = World.room(30, 30).box(15.5, 14.4, 16.0, 15.6).box(14.4, 15.6, 16.0, 16.0)
    world = world.box(0, 11.9, 30, 12) if far_wall else world
    with simulate(world, "sim", "motor.rest_after=2", start=(15, 15, 0.0)) as sim:
        assert sim.run(12, lambda: not sim.latest(m.LidarDemand).wanted)
        sim.world.box(14, 14, 17, 17, Material.FREE)
        sim.run(2)
        assert sim.order(m.Drive("forward")).state is DONE


def test_a_lidar_that_is_covered_during_a_rest_in_a_room_is_blind():
    with simulate(World.room(4, 3), "sim", "motor.rest_after=2", start=(1.0, 1.5, 0.0)) as sim:
        assert sim.run(12, lambda: not sim.latest(m.LidarDemand).wanted)
        sim.run(1)
        with injection.blind_lidar(sim):
            assert "blind" in sim.order(m.Drive("forward")).detail
        assert math.hypot(*sim.true_pose[:2]) < 0.01
