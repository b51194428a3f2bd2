"""The tests' own scorer sees faults, and agrees with the outside one where that is present."""

import shutil

import numpy as np
import pytest

from bridges.formats.maps import tum_lines
from bridges.sim.world import World
from bridges.sim.worlds import WORLD_FILE, world_files
from tests.support.scoring import read_track
from tests.support.shared import scorer
from tests.support.simulated import score, simulate


def home():
    return World.room(5, 3).box(2.6, 0, 2.7, 2.0)


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explored")
    with simulate(home(), mission="explore", start=(1, 1, 0.5), folder=folder) as sim:
        sim.run_mission(120)
    return folder


def drifted(folder):
    track = read_track(folder / "trajectory.tum")
    track[:, 1] += np.linspace(0, 0.3, len(track))
    (folder / "trajectory.tum").write_bytes(tum_lines((track[:, 0] * 1e9).astype(int), track[:, 1:]))


def with_a_wall_in_the_way(folder):
    for name, data in world_files(home().box(1.1, 0.4, 1.6, 1.6)).items():
        (folder / name).write_bytes(data)


def with_an_unmapped_room(folder):
    for name, data in world_files(World.room(8, 3).box(2.6, 0, 2.7, 2.0)).items():
        (folder / name).write_bytes(data)


def test_a_good_run_scores_well(explored):
    figures = score(explored)
    assert min(figures["coverage"], figures["wall_precision"], figures["wall_recall"]) > 0.97
    assert figures["touched"] == 0 and figures["false_free"] < 0.01 and figures["trajectory_max_m"] < 0.08


@pytest.mark.parametrize(
    ("spoil", "shows"),
    [
        (drifted, lambda figures: figures["trajectory_max_m"] > 0.25),
        (with_a_wall_in_the_way, lambda figures: figures["touched"] and figures["false_free"] > 0.01),
        (with_an_unmapped_room, lambda figures: figures["coverage"] < 0.7 and figures["wall_precision"] < 0.95),
    ],
)
def test_a_fault_shows(explored, tmp_path, spoil, shows):
    spoil(folder := shutil.copytree(explored, tmp_path / "run"))
    assert shows(score(folder))


@pytest.mark.parametrize("robot", ["sim", "turbopi"])
@pytest.mark.parametrize("spoil", [str, drifted, with_an_unmapped_room])
def test_it_agrees_with_the_outside_scorer(explored, tmp_path, spoil, robot):
    outside = scorer("score_run")
    spoil(folder := shutil.copytree(explored, tmp_path / "run"))
    theirs, ours = outside.score(folder / WORLD_FILE, folder, robot), score(folder, robot)
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=0.005)
