"""Short versions of the fault and two-host benchmarks."""

import random

import pytest

from bridges.sim.world import World
from protocol import messages as m
from tests.support.command import tandemnav
from tests.support.faults import harass
from tests.support.hosts import partition, split_exploration
from tests.support.live import live_run, save_world
from tests.support.simulated import score

pytestmark = pytest.mark.live


@pytest.fixture
def world(tmp_path):
    """Two rooms and a door."""
    return save_world(World.room(6.5, 2.6).box(4.4, 0, 4.5, 1.6).box(1.0, 1.0, 1.4, 1.6), tmp_path)


def assert_explored(folder, world):
    figures = score(folder, world=world)
    assert figures["coverage"] >= 0.98
    assert figures["contacts"] == figures["touched"] == 0


def test_an_exploration_survives_a_hit_on_every_process_and_replays_exactly(tmp_path, world):
    with live_run(tmp_path / "run", "explore", "--sim", world) as run:
        damage = harass(run, random.Random(1), most_hits=9, pause_s=0.1)
        assert run.finish() == 0, run.output
    assert len(damage.hits) == 9
    assert damage.lost_keyframes == 0
    assert_explored(run.folder, world)
    same = tandemnav("replay", run.folder, "--check")
    assert same.returncode == 0, same.stderr
    assert "1 life" not in same.stdout


def test_a_split_exploration_finishes_through_a_partition(tmp_path, world):
    with split_exploration(tmp_path, world) as (hosts, robot, laptop):
        partition(hosts, robot, seconds=3)
        assert (robot.finish(600), laptop.finish()) == (0, 0), robot.output + laptop.output
    assert_explored(robot.folder, world)
    assert (robot.folder / "map.pgm").read_bytes() == (laptop.folder / "map.pgm").read_bytes()
    mapped = laptop.summary["processes"]["mapper"]["facts"]["scans"]
    assert mapped >= 0.95 * robot.summary["processes"]["pose"]["handlers"]["scan"]["calls"]
    assert tandemnav("replay", laptop.folder, "--check").returncode == 0


def test_a_replay_is_played_for_viewers_and_takes_no_orders(tmp_path):
    assert tandemnav("explore", "--fast", "--duration", 30, "--out", tmp_path / "run").returncode == 0
    with live_run(tmp_path / "viewing", "replay", tmp_path / "run", "--rate", 2) as replay:
        assert set(replay.processes()) == {"supervisor", "player", "dashboard"}
        replay.next_message(m.Pose2D)
        assert replay.robot.status()["replay"]["length"] == pytest.approx(30, abs=1)
        assert replay.robot.order(m.Drive("forward")).detail == "this is a replay"
    assert replay.finish() == 0
