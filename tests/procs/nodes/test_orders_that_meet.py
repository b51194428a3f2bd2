"""Orders that meet a resume, a charge, a restart or a mark."""

import pytest
import tandemnav

from bridges.formats.maps import NOTES_FILE, load_notes
from bridges.sim.world import Material, World
from protocol import messages as m
from tests.support.jobs import ready, set_battery
from tests.support.simulated import simulate

DONE, FAILED = m.OrderState.DONE, m.OrderState.FAILED


def state(sim):
    return sim.latest(m.MissionStatus).state


def low_bar_in_the_only_door():
    return World.room(4, 2).box(2, 0, 2.1, 2).box(2, 0.6, 2.1, 1.4, Material.LOW)


@pytest.mark.parametrize("wall", [((-0.5, 0.18), (2.5, 0.18)), ((1.18, -1), (1.18, 1))], ids=["beside", "ahead"])
def test_a_path_that_is_accepted_beside_a_drawn_wall_is_driven(wall):
    with simulate(World.room(4, 3), start=(1, 1.5, 0)) as sim:
        sim.run(4)
        sim.order(m.Draw((m.Stroke("w", "wall", wall),)))
        assert sim.order(m.Follow(((0, 0), (1, 0))), wait=15).state is DONE


@pytest.mark.parametrize("last", [m.Cancel(), m.Pause(), m.Goto(0, 0.5)], ids=["cancel", "pause", "another goal"])
def test_orders_just_after_a_resume_keep_their_order(last):
    with ready(World.room(4, 3)) as sim:
        sim.bus.delays.set(m.MotorStatus, 0.05)
        sim.order(m.Stop())
        sim.run(1)
        for command in (m.Resume(), m.Goto(2, 0)):
            sim.order(command, wait=0)
        assert sim.order(last).state is DONE
        sim.run(4)
        assert abs(sim.true_pose[0]) < 0.1


@pytest.mark.parametrize("command", [m.Unpause(), m.Resume()], ids=["unpause", "resume"])
def test_a_pause_can_be_ended_during_a_charge(command):
    with ready(World.room(3, 2)) as sim:
        sim.order(m.EditNotes(m.MapNotes(places=(m.Place("a", 1.3, 0),), dock=m.Place("dock", 0, 0))))
        sim.order(m.Patrol(("a",), rounds=0), wait=2)
        sim.order(m.Pause())
        set_battery(sim, low=True)
        assert sim.run(15, lambda: "stays paused" in sim.latest(m.MissionStatus).detail)
        sim.order(command)
        set_battery(sim)
        assert sim.run(6, lambda: state(sim) is m.MissionState.PATROLLING)


def test_a_paused_way_home_on_a_low_battery_stays_paused_after_a_restart():
    with ready(World.room(4, 3)) as sim:
        sim.order(m.Goto(2.3, 0))
        set_battery(sim, low=True)
        sim.run(2)
        sim.order(m.Pause())
        sim.bus.kill("planner")
        sim.restart("planner")
        sim.bus.send(sim.battery)
        sim.run(3)
        assert state(sim) is m.MissionState.PAUSED


def test_a_script_can_give_a_new_job_to_a_paused_robot():
    with tandemnav.simulate(World.room(4, 3), start=(1, 1.5, 0)) as robot:
        robot.goto(2.0, 0, wait=False)
        robot.sleep(2)
        robot.pause()
        robot.sleep(1)
        robot.goto(0.2, 0.3)
        assert robot.pose()[:2] == pytest.approx((0.2, 0.3), abs=0.1)


def test_a_bump_that_the_robot_only_came_near_is_kept():
    with simulate(low_bar_in_the_only_door(), "roomba", start=(1, 1, 0)) as sim:
        sim.run(6)
        assert sim.order(m.Goto(2, 0), wait=200).state is FAILED and sim.order(m.Goto(0, 0)).state is DONE
        sim.run(25)
        marks, contacts = sim.latest(m.MapNotes).marks, sim.robot.contacts
        sim.order(m.Goto(2, 0), wait=0)
        assert sim.run(20, lambda: sim.robot.pose[0] > 2 - sim.robot.footprint.outer_radius - 0.06)
        for command in (m.Pause(), m.Move(-0.5), m.Unpause()):
            sim.order(command)
        sim.run(0.6)
        assert (sim.latest(m.MapNotes).marks, sim.robot.contacts) == (marks, contacts)


def test_a_patrol_does_not_bump_into_the_same_thing_in_every_round():
    with simulate(low_bar_in_the_only_door(), "roomba", start=(1, 1, 0)) as sim:
        sim.run(6)
        sim.order(m.EditNotes(m.MapNotes(places=(m.Place("a", 0, 0), m.Place("b", 2, 0)))))
        sim.order(m.Patrol(("a", "b"), rounds=0), wait=0)
        assert sim.run(200, lambda: "skipped b" in sim.latest(m.MissionStatus).detail)
        contacts = sim.robot.contacts
        sim.run(60)
        assert sim.robot.contacts == contacts and state(sim) is m.MissionState.PATROLLING


def test_a_drop_that_a_person_removes_from_a_saved_map_stays_removed(tmp_path):
    drop = m.Mark("d", "cliff", ((1.0, 0.5),))
    with simulate(World.room(3, 2), folder=tmp_path) as sim:
        sim.run(4)
        sim.order(m.EditNotes(m.MapNotes(marks=(drop,))))
    assert '"hazards":[[1.0,0.5]]' in "".join((tmp_path / NOTES_FILE).read_text().split())
    with simulate(World.room(3, 2), saved_map=tmp_path) as sim:
        assert sim.order(m.EditNotes(remove=m.MapNotes(marks=(drop,)))).state is DONE
    assert not load_notes(tmp_path).hazards
