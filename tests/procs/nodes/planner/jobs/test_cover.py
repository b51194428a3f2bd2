"""Covering the floor."""

import math

import numpy as np
import pytest

from bridges.formats.site.cover_progress import PROGRESS_FILE, load_progress
from bridges.sim.walkers import Walker
from bridges.sim.world import World
from protocol import messages as m
from tests.support.covering import record_track, score_cover, swept
from tests.support.jobs import ending_of, ready

RUG = m.Zone("rug", ((0.2, -0.5), (1.4, -0.5), (1.4, 0.5), (0.2, 0.5)), keep_out=False)
ON_RUG = np.mgrid[0.25:1.4:0.05, -0.45:0.5:0.05].reshape(2, -1).T


def way(track):
    return np.hypot(*np.diff(track, axis=0).T).sum()


def test_a_room_is_swept_in_lanes_along_its_walls_with_the_brushes_on():
    with ready(World.room(3.2, 2.2).box(0, 0, 0.6, 0.4), start=(1.5, 1.2, 0.5), watch=(m.Coverage,)) as sim:
        track = record_track(sim)
        answer = sim.order(m.Cover(), wait=400)
    share, way_ratio = score_cover(sim.world, track, 0.12)
    assert answer.state is m.OrderState.DONE and share > 0.97 and way_ratio < 1.7
    assert answer.result["share"] == pytest.approx(share, abs=0.03)
    steps = np.diff(track, axis=0) @ (1, 1j)
    assert np.abs(steps)[np.abs(np.sin(2 * np.angle(steps))) < 0.25].sum() > 0.7 * way(track)
    done = [np.count_nonzero(coverage.cells == 2) for coverage in sim.seen[m.Coverage]]
    assert done == sorted(done) and done[0] < 0.1 * done[-1]
    assert set(sim.seen[m.BaseRequest][:-1]) == {m.BaseRequest(brushes=True)} and not sim.latest(m.BaseRequest).brushes


def test_a_zone_is_covered_across_a_restart_and_a_keep_out_zone_is_refused(tmp_path):
    world, site = World.room(3, 2).box(0, 0, 0.5, 0.5), tmp_path / "site"
    with ready(world, site=site) as sim:
        sim.order(m.Annotate(m.MapNotes((RUG, m.Zone("stairs", ((-1, 0.6), (-0.5, 0.6), (-0.5, 1)))))))
        assert "keep-out" in sim.order(m.Cover(("stairs",))).detail
        assert sim.order(m.Cover(("attic",))).cause == "unknown_place"
        sim.order(m.Cover(("rug",)), wait=1)
        assert sim.run(60, lambda: (sim.latest(m.Coverage).cells == 2).mean() > 0.6)
        first = sim.track
    assert 0.4 < swept(ON_RUG, first, 0.12).mean() < 0.85
    with ready(world, site=site, folder=tmp_path / "second") as sim:
        assert sim.order(m.Cover(("Rug",)), wait=90).state is m.OrderState.DONE
    assert swept(ON_RUG, first + sim.track, 0.12).mean() > 0.95
    assert swept(ON_RUG, sim.track, 0.12).mean() < 0.8, "it began afresh"
    assert load_progress(tmp_path / "second") is None


def test_it_comes_back_to_where_someone_stood():
    with ready(World.room(3, 2)) as sim:
        sim.order(m.Annotate(m.MapNotes((RUG,))))
        job = sim.order(m.Cover(("rug",)), wait=0.5)
        sim.robot.walkers = [Walker(2.0, 1.0, radius=0.15, route=[])]
        assert sim.run(120, lambda: "what was blocked" in sim.latest(m.MissionStatus).detail)
        assert min(math.dist(point, (1.0, 0.0)) for point in sim.track) > 0.27
        sim.robot.walkers = []
        assert ending_of(sim, job, 90).state is m.OrderState.DONE
    assert swept(ON_RUG, sim.track, 0.12).mean() > 0.95


def test_a_room_behind_a_door_that_stays_shut_is_not_reported_as_covered():
    world = World.room(4, 2).box(2, 0, 2.1, 0.6).box(2, 1.4, 2.1, 2)
    with ready(world) as sim:
        sim.order(m.Goto(2.0, 0))
        sim.order(m.Goto(0.3, 0))
        sim.order(m.EditRooms(m.RoomEdits(names=(m.Place("study", 2.2, 0),))))
        sim.robot.walkers = [Walker(2.05, 1.0, radius=0.3, route=[])]
        sim.run(3)
        answer = sim.order(m.Cover(("study",)), wait=200)
    assert (answer.cause, answer.result["share"] < 0.1, answer.result["floor_m2"] > 1.5) == ("no_path", True, True)


@pytest.mark.parametrize("data", [b"", b"\x81\xa7version\x02", b"\xc1" * 40])
def test_unreadable_progress_is_named(tmp_path, data):
    (tmp_path / PROGRESS_FILE).write_bytes(data)
    with pytest.raises(ValueError):
        load_progress(tmp_path)
