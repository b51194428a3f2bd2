"""Loop closure, the journal, and the ways of going on after a gap, a restart or a power cut."""

import math
import shutil

import numpy as np
import pytest

from bridges.sim.world import Material
from protocol.errors import InputError
from protocol.geometry import between, compose
from protocol.messages import GridRequest, LidarScan, Order, OrderState, OrderStatus, Save
from protocol.state import StateStore, journal_path
from tests.support.courses import OLD_SICK, Course, Scanner, bent, corridors, grid_route, record
from tests.support.mapping import furnished, lattice, mapped, session

TOUR = Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.7), (1.5, 3.7), (1.5, 1.5))


@pytest.fixture(scope="module")
def tour():
    return list(record(furnished(), TOUR))


def test_a_long_loop_closes_and_the_grid_is_redrawn():
    route = [(5, 5), (65, 5), (65, 45), (5, 45), (5, 5), (20, 5)]
    world, course = corridors(route), Course(5, 5, speed=0.7).through(*route[1:])
    with session(course) as run:
        run.feed(bent(record(world, course, OLD_SICK), 0.012))
    drifted = math.dist(run.poses[-1].transform[:2], run.truth[-1][:2])
    assert drifted > 1 and math.dist(run.live[-1][:2], run.truth[-1][:2]) < 0.15
    assert np.abs(np.diff([pose.transform[:2] for pose in run.poses], axis=0)).max() < 0.4
    for grid in run.saved, run.grid:
        assert not (run.cells_at(lattice(6, 4.2, 19, 5.8), grid) > 0).any()


def test_junctions_that_differ_only_in_their_doorways_close_no_wrong_loop():
    world = corridors(route := grid_route(8, 5), spacing=3)
    course = Course(5, 5, speed=0.8).through(*route[1:7])
    run = mapped(course, record(world, course, Scanner(hz=2.5)))
    assert run.counts("mapper")["loops_given_up"] and run.worst_error()[0] < 0.5


def test_a_look_alike_corridor_closes_no_loop():
    route = [(5, 5), (45, 5), (45, 35), (5, 35), (5, 10), (40, 10)]
    world, course = corridors(route), Course(5, 5, speed=0.7).through(*route[1:])
    run = mapped(course, record(world, course, OLD_SICK))
    assert run.counts("mapper")["loop_searches"] and run.worst_error()[0] < 0.5


def test_what_moved_away_fades_also_at_rest():
    world, course = furnished().box(2.5, 0.5, 2.9, 1.0), Course(1.5, 1.5).wait(15)
    face, records = lattice(2.5, 0.55, 2.5, 0.95), record(world, course)
    with session(course) as run:
        run.feed(next(records) for _ in range(30))
        assert run.mapped_share(face, run.grid) == 1
        world.box(2.5, 0.5, 2.9, 1.0, Material.FREE)
        run.feed(records)
    assert run.mapped_share(face, run.grid) == 0 and run.mapped_share(face) == 0


def test_what_moved_away_is_gone_after_the_next_lap():
    world = furnished().box(2.8, 0.3, 3.2, 0.8)
    course = Course(1.5, 1.5).through(*[(4.5, 1.5), (4.5, 3.7), (1.5, 3.7), (1.5, 1.5)] * 2)
    records, face = record(world, course), lattice(2.85, 0.8, 3.15, 0.8)
    with session(course) as run:
        run.feed(next(records) for _ in range(250))
        assert run.mapped_share(face, run.grid) == 1
        world.box(2.8, 0.3, 3.2, 0.8, Material.FREE)
        run.feed(records)
    assert run.mapped_share(face, run.grid) == 0 and run.mapped_share(face) == 0


@pytest.mark.parametrize("missed", [0, 40])
def test_a_killed_mapper_comes_back_from_its_journal_and_catches_up(tour, missed):
    with session(TOUR) as run:
        keyframes = run.feed(tour[:137]).facts("mapper")["keyframes"]
        run.kill("mapper")
        run.feed(tour[137 : 137 + missed])
        run.revive("mapper")
        assert run.facts("mapper")["keyframes"] == keyframes and run.mapped_share(lattice(1, 0, 5, 0), run.grid) == 1
        run.feed(tour[137 + missed :])
    assert len(run.final) == len(tour) and not run.counts("mapper")["scans_missed"]
    assert run.worst_error()[0] < 0.02 and run.stray_share(furnished()) < 0.005


def test_a_gap_longer_than_pose_remembers_is_counted_and_mapping_goes_on():
    course = Course(1.5, 1.5).through((3, 1.5)).wait(70).through((4.5, 1.5), (4.5, 3.5)).wait(5)
    records = list(record(furnished(), course, Scanner(beams=200)))
    with session(course) as run:
        run.feed(records[:20]).kill("mapper")
        run.feed(records[20:760]).revive("mapper")
        run.feed(records[760:])
    assert 0 < run.counts("mapper")["scans_missed"] == len(records) - len(run.final) < 200
    assert math.dist(run.final[-1][:2], run.truth[-1][:2]) < 0.03


@pytest.mark.parametrize("wheels", [True, False])
def test_a_killed_pose_takes_up_where_it_was(wheels):
    records = list(record(furnished(), TOUR, wheels=wheels))
    with session(TOUR) as run:
        run.feed(records[:50]).kill("pose")
        run.revive("pose")
        run.feed(records[58:])
    assert run.worst_error([pose.transform for pose in run.poses])[0] < 0.05 and run.worst_error()[0] < 0.03
    assert not run.counts("mapper")["times_lost"]


def test_a_pose_that_lost_its_checkpoint_is_found_in_the_map(tour):
    with session(TOUR) as run:
        run.feed(tour[:150]).kill("pose")
        shutil.rmtree(run.folder / "state")
        run.revive("pose")
        run.feed(tour[150:])
    assert run.counts("mapper")["times_lost"] == 1 and run.worst_error()[0] < 0.05


@pytest.mark.parametrize("power_cut", [False, True])
def test_mapping_goes_on_in_an_earlier_runs_map(tmp_path, power_cut):
    world = furnished()
    world.cells = np.pad(world.cells, ((0, 0), (0, 60)), constant_values=Material.SOLID)
    world.box(6.1, 0, 9, 4, Material.FREE)
    with session(TOUR, folder=tmp_path / "first") as first:
        first.feed(record(world, TOUR))
        journal = journal_path(first.folder, "mapper").read_bytes()
    if power_cut:
        journal_path(first.folder, "mapper").write_bytes(journal[:-700] + bytes(300))
        (first.folder / "map.yaml").unlink()
    world.box(5.9, 0.6, 6.2, 1.6, Material.FREE)
    course = Course(4.2, 3.5, 2.0).wait(3).through((4.5, 1.1), (7.5, 1.1), (7.5, 3))
    moved = between(TOUR.rows[0][1:], course.rows[0][1:])
    records = ((compose(moved, pose), readings) for pose, readings in record(world, course, seed=1))
    second = mapped(TOUR, records, saved_map=first.folder, folder=tmp_path / "second")
    assert second.worst_error()[0] < 0.05 and second.stray_share(world) < 0.02
    assert second.mapped_share(np.vstack([lattice(9, 0.2, 9, 3.8), lattice(0, 1, 0, 4.8)])) == 1
    third = mapped(TOUR, [], saved_map=second.folder)
    assert np.array_equal(third.saved.cells, second.saved.cells)


@pytest.mark.parametrize(
    ("entry", "says"), [(None, "no map to go on from"), (b"\x09", "version is 9"), (b"\x01x", "entry 1")]
)
def test_a_journal_that_cannot_be_read_is_refused_by_name(tmp_path, entry, says):
    if entry:
        store = StateStore(tmp_path, "mapper")
        store.append(entry)
        store.close()
    with pytest.raises(InputError, match=f"mapper.journal.*{says}"):
        mapped(TOUR, [], saved_map=tmp_path)


def test_a_late_reader_gets_the_whole_grid_and_save_writes_it(tour):
    with session(TOUR) as run:
        before = run.feed(tour[:100]).grid
        run.mirror.__init__()
        run.bus.send(GridRequest())
        assert run.grid.occupied.sum() >= 0.95 * before.occupied.sum() > 0
        run.bus.send(Order("save", Save()))
        assert run.bus.latest[OrderStatus].state is OrderState.DONE and (run.folder / "map.png").exists()


def test_scans_past_the_limit_are_counted_and_reported(tour):
    run = mapped(TOUR, tour, "mapper.limit=2")
    assert run.counts("mapper")["scans_off_the_map"] and "mapper.limit" in run.bus.notices[-1].text


@pytest.mark.parametrize("seed", range(4))
def test_senseless_scans_break_nothing(tour, seed):
    rng, records = np.random.default_rng(seed), []
    for pose, [*wheels, scan] in tour[:120]:
        if len(records) > 40 and rng.random() < 0.3:
            beams = rng.choice([0, 1, 2, 9, 500])
            ranges = rng.choice([0, -1, 1e-9, 0.5, 3, 1e30, np.nan, np.inf, -np.inf], beams if seed % 2 else 1)
            angles = rng.choice([0, 1, 1000]) * rng.uniform(-3, 3, beams)
            arrays = (np.resize(array, beams).astype(np.float32) for array in (angles, ranges))
            scan = LidarScan(scan.time_ns, *arrays, scan.qualities[:beams], scan.offsets[:beams], 12.0)
        records.append((pose, [*wheels, scan]))
    run = mapped(TOUR, records)
    assert len(run.final) == 120 and math.hypot(*between(run.truth[-1], run.live[-1])[:2]) < 0.1
