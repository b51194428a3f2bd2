"""The dock, and what a low battery does."""

import pytest

from bridges.sim.world import World
from protocol import messages as m
from protocol.geometry import wrap
from tests.support.jobs import ending_of, is_at, ready, set_battery

DOCK = m.Place("base station", 1.0, 0.6, 1.5)


def test_a_low_battery_goes_to_the_dock_and_only_orders_toward_it_are_taken():
    with ready(World.room(3, 2)) as sim:
        sim.order(m.SetDock(DOCK))
        errand = sim.order(m.Goto(1.5, -0.5), wait=1)
        set_battery(sim, low=True)
        assert ending_of(sim, errand, 1).cause == "low_battery"
        assert not sim.seen[m.BaseRequest]
        assert sim.run(20, lambda: sim.latest(m.MissionStatus).state is m.MissionState.IDLE)
        assert is_at(sim, DOCK.x, DOCK.y) and abs(wrap(sim.true_pose[2] - DOCK.theta)) < 0.1
        assert sim.seen[m.BaseRequest] == [m.BaseRequest(dock=True), m.BaseRequest()]
        assert sim.latest(m.MissionStatus).home == (DOCK.x, DOCK.y)

        for command in (m.Home(), m.Visit("Charger"), m.Visit("base station"), m.Visit("home"), m.Goto(1.2, 0.7)):
            assert sim.order(command).state is m.OrderState.DONE, command
        for command in (m.Goto(0, 0), m.Explore(), m.Cover(), m.Patrol(("dock",)), m.Follow(((0, 0),))):
            assert sim.order(command).cause == "low_battery", command
        assert is_at(sim, DOCK.x, DOCK.y)


def test_a_place_named_charger_is_the_dock_of_the_next_day_too(tmp_path):
    with ready(World.room(3, 2).box(0, 0, 0.5, 0.5), site=tmp_path / "site") as sim:
        sim.order(m.Annotate(m.MapNotes(places=(m.Place("charger", 1.2, 0.4),))))
        sim.order(m.Goto(1, -0.4))
    with ready(World.room(3, 2).box(0, 0, 0.5, 0.5), site=tmp_path / "site") as sim:
        set_battery(sim, low=True)
        assert sim.order(m.Visit("charger")).state is m.OrderState.DONE
        assert is_at(sim, 1.2, 0.4)


def test_a_robot_that_is_being_charged_stays_where_it_is():
    with ready(World.room(3, 2)) as sim:
        sim.order(m.SetDock(DOCK))
        set_battery(sim, low=True, charging=True)
        sim.run(2)
        assert sim.distance_from_start < 0.01


@pytest.mark.parametrize("dock", [None, DOCK])
def test_a_patrol_goes_on_after_a_charge_or_with_no_dock_ends_at_home(dock):
    with ready(World.room(3, 2)) as sim:
        sim.order(m.Annotate(m.MapNotes(places=(m.Place("a", 1.5, -0.4),))))
        sim.order(m.SetDock(dock))
        patrol = sim.order(m.Patrol(("a",), wait=0), wait=2.5)
        set_battery(sim, low=True, charge=0.1)
        answer = ending_of(sim, patrol, 15)
        if dock is None:
            assert answer.cause == "low_battery" and is_at(sim, 0, 0)
            return
        set_battery(sim, charging=True, charge=0.5)
        assert ending_of(sim, patrol, 3).state is m.OrderState.ACCEPTED and is_at(sim, dock.x, dock.y)
        set_battery(sim, charging=True, charge=0.95)
        assert ending_of(sim, patrol, 15).state is m.OrderState.DONE and is_at(sim, 1.5, -0.4)


def test_a_roomba_is_brought_before_its_dock_docks_itself_and_leaves_again():
    with ready(World.room(3, 2.4), robot="roomba", start=(2.4, 1.2, 0.0)) as sim:
        sim.order(m.SetDock(m.Place("dock", 0.0, 0.0, 0.0)))
        assert sim.order(m.Goto(-1.5, 0.4)).state is m.OrderState.DONE
        answer = sim.order(m.Home(), wait=120)
        assert answer.state is m.OrderState.DONE, answer.detail
        assert sim.latest(m.Battery).charging and is_at(sim, 0, 0)
        assert sim.order(m.Goto(-0.6, 0)).state is m.OrderState.DONE
