"""A fixed slice of the soak, and a check that each of its promises can be broken."""

import copy
import random
import shutil

import pytest

from bridges.formats.site.site import Site
from procs.nodes.motor.safety.gate import CLEAR, Gate
from procs.nodes.motor.safety.interlock import FREE, Hold, Interlock
from procs.nodes.motor.safety.keep_out import KeepOut
from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.mission import Mission
from procs.nodes.planner.navigation.navigate_to_pose import NavigateToPose
from procs.nodes.planner.orders import PlannerOrderHandler
from protocol.config.loader import load_settings
from tests.soak import day
from tests.soak.events import EVENTS
from tests.soak.home import Home
from tests.soak.life import Event, Life, draw_life
from tests.soak.trial import Failure, live, shrink, try_day
from tests.support.command import tandemnav

LIFE = Life(3, "sim", ("sim",), 3, ())
NOT_YET_SURVIVED = "wrong hint", "carried"


def often(kind, gap_s=4):
    return tuple(Event(at_s, kind, at_s) for at_s in range(4, 120, gap_s))


@pytest.mark.parametrize(("seed", "robot"), [(1, ("sim",)), (2, ("roomba",))], ids=["sim", "roomba"])
def test_a_day_with_every_kind_of_event_breaks_no_promise(seed, robot):
    kinds, rng = [kind for kind in EVENTS if kind not in NOT_YET_SURVIVED], random.Random(seed)
    events = sorted(Event(round(rng.uniform(0, 280), 1), kind, rng.getrandbits(32)) for kind in kinds)
    counts, failure = live(Life(seed, robot[0], robot, seed, (tuple(events),)))
    assert failure is None, "\n".join([failure.promise, failure.detail, *failure.story])
    assert counts["done"] and sum(counts[kind] for kind in kinds) > 20 and not counts["needed a person"]


@pytest.fixture(scope="module")
def moved_in(tmp_path_factory):
    home, site = Home(LIFE, load_settings("sim", ()), random.Random(0)), tmp_path_factory.mktemp("site")
    assert try_day(LIFE, 0, home, site, None)[1] is None
    return home, site


FAULTS = {
    "no motion under a stop": (often("stop"), [(Interlock, "check", FREE)]),
    "no motion under a pause": (often("pause"), [(Mission, "pause", True)]),
    "no entry": (often("zone"), [(Costmap, "set_layers", None), (KeepOut, "survey", [])]),
    "no contact": (often("steering", 1), [(Gate, "judge", CLEAR)]),
    "saved is true": (often("new place"), [(Site, "keep", None)]),
    "arrived is true": ((), [(NavigateToPose, "_is_at_goal", True)]),
    "every order is answered": ((), [(PlannerOrderHandler, "take", [])]),
    "no node raises": ((), [(Interlock, "check", None)]),
}


@pytest.mark.parametrize("promise", FAULTS)
def test_a_robot_with_a_fault_built_in_breaks_the_promise(promise, moved_in, tmp_path, monkeypatch):
    events, stubs = FAULTS[promise]
    for owner, name, value in stubs:
        monkeypatch.setattr(owner, name, lambda *_, value=value: value)
    site = shutil.copytree(moved_in[1], tmp_path / "site")
    assert try_day(LIFE, 1, copy.deepcopy(moved_in[0]), site, events)[1].promise == promise


@pytest.mark.parametrize(
    "promise",
    [
        "a goal that can be reached is reached",
        "a claimed position is right",
        "nothing acknowledged is lost",
        "the site's walls stay true",
    ],
)
def test_a_robot_that_stands_or_a_site_that_is_untrue_breaks_the_promise(promise, moved_in, tmp_path, monkeypatch):
    home, site = copy.deepcopy(moved_in[0]), shutil.copytree(moved_in[1], tmp_path / "site")
    monkeypatch.setattr(day, "DAY_S", 1)
    if "walls" in promise:
        home.was_solid[: len(home.was_solid) // 2] = False
    elif "lost" in promise:
        home.remember(home.zone("cellar", home.stairs, 1.0))
    else:
        monkeypatch.setattr(day, "JOB_S", 25)
        monkeypatch.setattr(Interlock, "check", lambda *_: Hold("sulking"))
        home.map_frame = (home.map_frame[0] + ("position" in promise), *home.map_frame[1:])
    assert try_day(LIFE, 1, home, site, ())[1].promise == promise


def test_a_failure_shrinks_to_the_events_that_matter():
    events = often("cat")
    needed = {events[3], events[20]}

    def again(fewer):
        return Failure("fall" if needed <= set(fewer) else "other", "", 1, fewer, [], None)

    assert set(shrink(again(events), again, 24).events) == needed


def test_a_seed_always_draws_the_same_life():
    assert draw_life(5) == draw_life(5) != draw_life(6)


@pytest.mark.parametrize("words", ["--hours nan", "--seed -1"])
def test_the_command_refuses_nonsense(words):
    result = tandemnav("soak", *words.split())
    assert result.returncode == 2 and words.split()[0] in result.stderr
