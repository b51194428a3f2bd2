"""A map that is lived in: it stays bounded, survives damage, follows the house and takes people's edits."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from bridges.formats.maps import NOTES_FILE, map_pgm, notes_json, read_ros_map, read_tum
from bridges.sim.world import Material, World
from procs.nodes.mapper import node, trajectory
from procs.nodes.mapper.journal import Keyframe, SavedImage, read_entries, write_entry
from protocol.grid import DRAWN, movable
from protocol.messages import LidarDemand, MapCorrection, MapNotes, Order, Save, Stroke
from protocol.state import StateStore, journal_bytes, journal_damage, journal_path, read_journal
from tests.support.courses import Course, Scanner, record
from tests.support.mapping import after, from_start, furnished, lattice, mapped, session

LAP = (4.5, 1.5), (4.5, 3.7), (1.5, 3.7), (1.5, 1.5)
TOUR, CHEAP = Course(1.5, 1.5, speed=0.8, turn_rate=1.5).through(*LAP), Scanner(beams=360, hz=6)
WEST_WALL = lattice(-0.03, 2.0, -0.03, 3.0)


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    return mapped(TOUR, record(furnished(), TOUR, CHEAP), folder=tmp_path_factory.mktemp("first"))


def standing(world, seconds, x=1.5, y=1.5, heading=0.0, seed=1):
    course = Course(x, y, heading).wait(seconds)
    return from_start(TOUR, course, record(world, course, seed=seed))


def in_map(*points):
    return tuple((x - 1.5, y - 1.5) for x, y in points)


@given(st.lists(st.binary(min_size=1, max_size=40), min_size=2, max_size=6), st.floats(0, 1, exclude_max=True))
@settings(max_examples=40)
def test_a_flipped_bit_costs_one_entry_at_most_and_cuts_nothing(tmp_path_factory, entries, share):
    folder, entries = tmp_path_factory.mktemp("bit"), [entry + b"!" for entry in entries]
    data = bytearray(journal_bytes(entries))
    byte, bit = divmod(int(share * 8 * (len(data) - len(entries[-1]) - 9)), 8)
    byte += byte >= 12  # not the version, which is refused by name
    data[byte] ^= 1 << bit
    journal_path(folder, "mapper").write_bytes(data)
    store = StateStore(folder, "mapper")
    store.append(b"next")
    store.close()
    kept = read_journal(folder, "mapper")
    assert any(kept == [*entries[:lost], *entries[lost + 1 :], b"next"] for lost in range(len(entries) + 1))
    assert len(journal_damage(folder, "mapper")) == 1 and journal_path(folder, "mapper").read_bytes().startswith(data)


@pytest.mark.parametrize("share", [0.002, 0.1, 0.55])
@pytest.mark.parametrize("power_cut", [False, True])
def test_a_damaged_journal_keeps_the_rest_of_the_map_and_says_so(first_day, tmp_path, share, power_cut):
    entries = read_journal(first_day.folder, "mapper")
    data = bytearray(journal_bytes(entries[:-1] if power_cut else entries))
    data[int(share * len(data))] ^= 4
    journal_path(tmp_path, "mapper").write_bytes(data)
    run = mapped(TOUR, [], saved_map=tmp_path)
    assert run.facts("mapper")["keyframes"] == first_day.facts("mapper")["keyframes"]
    assert run.mapped_share(first_day.walls()) > 0.99 and run.stray_share(furnished()) < 0.005
    [warning] = run.warnings()
    assert "mapper.journal is damaged at byte" in warning


def test_later_days_add_next_to_nothing(first_day, tmp_path):
    saved, sizes, rng = first_day.folder, [], np.random.default_rng(0)
    for day in range(5):
        corners = [np.add(LAP[(day + turn) % 4], rng.uniform(-0.3, 0.3, 2)) for turn in range(4)][:: (-1) ** day]
        course = Course(*corners[0], rng.uniform(-3, 3), speed=0.8, turn_rate=1.5).wait(1).through(*corners[1:])
        world = furnished().disc((rng.uniform(2, 5), 0.5), 0.3)
        records = from_start(TOUR, course, record(world, course, CHEAP))
        run = mapped(TOUR, records, saved_map=saved, folder=tmp_path / str(day))
        saved = run.folder
        sizes.append(journal_path(saved, "mapper").stat().st_size)
        assert run.worst_error()[0] < 0.05 and not run.warnings()
    assert run.facts("mapper")["keyframes"] <= 1.15 * first_day.facts("mapper")["keyframes"]
    assert sizes[-1] < 1.25 * sizes[0] and run.stray_share(world) < 0.01


def test_a_long_run_thins_its_track_and_compacts_its_journal(monkeypatch):
    monkeypatch.setattr(trajectory, "MAX_ROWS", 200)
    monkeypatch.setattr(node, "JOURNAL_SLACK", 0)
    course = Course(1.5, 1.5, speed=0.8, turn_rate=1.5).through(*LAP * 4)
    records = list(record(furnished(), course, CHEAP))
    with session(course) as run:
        run.feed(records[:-30]).kill("mapper")
        assert isinstance(next(read_entries(read_journal(run.folder, "mapper"), "")), Keyframe)  # as in a compact one
        run.revive("mapper")
        run.feed(records[-30:])
        run.bus.send(Order("save", Save()))
        times, poses = read_tum(run.folder / "trajectory.tum")
    truth = {readings[-1].time_ns: pose for pose, readings in records}
    assert len(times) <= 260 < len(records) and times[0] == min(truth) and times[-1] == max(truth)
    assert np.abs(poses[:, :2] - [truth[time][:2] for time in times.tolist()]).max() < 0.04


def test_a_parked_robot_writes_almost_nothing(monkeypatch):
    monkeypatch.setattr(trajectory, "PARKED_AFTER", 50)
    records = standing(furnished(), 50)
    with session(TOUR) as run:
        run.feed(next(records) for _ in range(120))
        before = journal_path(run.folder, "mapper").stat().st_size
        run.feed(records)
        assert journal_path(run.folder, "mapper").stat().st_size - before < 500


def two_rooms(door):
    return furnished().box(0, 2.4, 6, 2.5).box(1.1, 2.4, 1.9, 2.5, door)


DOORWAY = lattice(1.25, 2.42, 1.75, 2.42)


def test_a_door_that_shuts_is_movable_and_walls_are_not_also_the_next_day(tmp_path):
    world, course = two_rooms(Material.FREE), Course(1.5, 1.5).through((1.5, 3), (1.5, 1.2))
    records = record(world, course.wait(6))
    with session(course, folder=tmp_path) as run:
        run.feed(next(records) for _ in range(135))
        world.box(1.1, 2.4, 1.9, 2.5)
        run.feed(records)
    for grid in run.grid, mapped(course, [], saved_map=tmp_path).grid:
        assert movable(run.cells_at(DOORWAY, grid)).all()
        walls = run.cells_at(lattice(0.2, 2.42, 0.9, 2.42), grid)
        assert (walls > 0).all() and not movable(walls).any()


@pytest.mark.parametrize("name", [".", "map.yaml"])
def test_a_door_that_was_shut_while_mapping_opens(tmp_path, name):
    course = Course(1.5, 1.5).through((3, 1.2))
    first = mapped(course, record(two_rooms(Material.SOLID), course), folder=tmp_path / "first")
    second = mapped(
        TOUR, standing(two_rooms(Material.FREE), 5, 1.6), saved_map=first.folder / name, folder=tmp_path / "2"
    )
    assert (second.cells_at(DOORWAY, second.grid) < 0).all()
    assert (second.cells_at(DOORWAY) < 0).all() == (name == ".")


def test_a_wall_of_a_drawn_map_stays_when_beams_pass_it_and_that_is_reported(tmp_path):
    course = Course(1.5, 1.5).through((3, 1.2))
    mapped(course, record(two_rooms(Material.SOLID), course), folder=tmp_path)
    description = tmp_path / "map.yaml"
    description.write_text(description.read_text().partition("#")[0])
    with session(TOUR, saved_map=description) as run:
        run.feed(standing(two_rooms(Material.FREE), 5, 1.6))
        assert (run.cells_at(DOORWAY, run.grid) > 0).all()
        run.bus.send(Order("save", Save()))
        assert "sees through the saved map's wall at x" in run.warnings()[0]
        run.bus.send(MapNotes(strokes=(Stroke("door", "erase", in_map((1.1, 2.45), (1.9, 2.45)), 0.3),)))
        assert (run.cells_at(DOORWAY, run.grid) < 0).all()


def test_somebody_in_a_corridor_with_no_end_in_range_leaves_no_trace():
    world, course = World.room(24, 0.9).box(0, 0, 0.3, 0.3), Course(1.5, 0.45).wait(10)
    records, spot = record(world, course), lattice(2.7, 0.25, 3.3, 0.65)
    with session(course) as run:
        run.feed(next(records) for _ in range(25))
        world.disc((3, 0.45), 0.2)
        run.feed(next(records) for _ in range(20))
        assert (run.cells_at(spot, run.grid) > 0).any()
        world.disc((3, 0.45), 0.2, Material.FREE)
        run.feed(records)
    assert not (run.cells_at(spot, run.grid) > 0).any() and not (run.cells_at(spot) > 0).any()


def test_a_walker_stays_out_of_the_map():
    world, course, most = World.room(6, 5).box(0, 0, 0.8, 0.6), Course(1.5, 1.5).through((4.5, 1.5)), 0
    records = record(world, course)
    with session(course) as run:
        run.feed(next(records) for _ in range(20))
        for x in np.arange(5, 1, -0.08):
            world.disc((x, 3), 0.15)
            run.feed([next(records)])
            world.disc((x, 3), 0.15, Material.FREE)
            most = max(most, (run.cells_at(lattice(1, 2.7, 5.3, 3.3), run.grid) > 0).sum())
    assert most <= 4 and not (run.cells_at(lattice(1, 2.7, 5.3, 3.3)) > 0).any()


def test_strokes_outlast_beams_and_days_until_they_are_undone(first_day, tmp_path):
    wall, sofa = lattice(2.05, 1.0, 2.95, 1.0), lattice(5.42, 2.2, 5.42, 3.3)
    pen, eraser = Stroke("a", "wall", in_map((2, 1), (3, 1))), Stroke("b", "erase", in_map((5.4, 2), (5.4, 3.5)), 0.3)
    world = furnished().box(5.4, 2, 6, 3.5, Material.BLACK)
    with session(TOUR, saved_map=first_day.folder, folder=tmp_path) as run:
        run.bus.send(MapNotes(strokes=(pen, eraser)))
        run.feed(standing(world, 4))
    (tmp_path / NOTES_FILE).write_bytes(notes_json(MapNotes(strokes=(pen, eraser))))
    assert (run.cells_at(wall) > 0).all() and (run.cells_at(sofa) < 0).all()
    with session(TOUR, saved_map=tmp_path) as run:
        assert (run.cells_at(wall, run.grid) == DRAWN).all() and (run.cells_at(sofa, run.grid) < 0).all()
        run.bus.send(MapNotes())
        assert (run.cells_at(wall, run.grid) < 0).all() and run.mapped_share(sofa, run.grid) == 1


def test_what_was_seen_through_a_mirror_leaves_the_map():
    phantom, course = lattice(1.3, 2.8, 1.7, 4.5), Course(1.5, 1.5).through((2, 1.5))
    with session(course) as run:
        records = record(two_rooms(Material.FREE), course.wait(2))
        run.feed(next(records) for _ in range(15))
        assert (run.cells_at(phantom, run.grid) < 0).mean() > 0.9
        hidden = Stroke("mirror-2", "mirror", in_map((3, 4.5), (5, 4.5)))  # only lost beams point at it
        run.bus.send(MapNotes(strokes=(Stroke("mirror-1", "mirror", in_map((1.0, 2.42), (2.0, 2.42))), hidden)))
        run.feed(records)
    assert not run.cells_at(phantom, run.grid).any() and not run.cells_at(lattice(1, 2.7, 5, 4.3)).any()


def painted(first_day, folder, change):
    shutil.copytree(first_day.folder, folder)
    grid = read_ros_map(folder / "map.yaml")
    for points, value in change:
        columns, rows = np.floor(grid.to_cells(np.array(in_map(*points)))).astype(int).T
        grid.cells[rows, columns] = value
    (folder / "map.pgm").write_bytes(map_pgm(grid))
    return folder


def test_an_edit_of_a_runs_image_counts_from_then_on(first_day, tmp_path):
    wall = lattice(2.02, 1.02, 2.97, 1.02)
    edited = painted(first_day, tmp_path / "edited", [(wall, 1), (WEST_WALL, -1)])
    run = mapped(TOUR, [], saved_map=edited, folder=tmp_path / "second")
    assert (run.cells_at(WEST_WALL) < 0).all() and "map.pgm was edited" in run.bus.notices[0].text
    run = mapped(TOUR, standing(furnished(), 4), saved_map=run.folder)
    assert (run.cells_at(wall, run.grid) == DRAWN).all() and not run.saved.as_measured


def test_an_edit_that_cannot_count_is_refused_with_the_reason(first_day, tmp_path):
    edited = painted(first_day, tmp_path / "edited", [])
    with Image.open(edited / "map.pgm") as image:
        image.crop((5, 5, 100, 100)).save(edited / "map.pgm")
    run = mapped(TOUR, [], saved_map=edited)
    assert "is not used: its size has changed" in run.bus.notices[0].text and run.bus.notices[0].warning
    assert np.array_equal(run.saved.cells, first_day.saved.cells)


@pytest.mark.parametrize("moved", [False, True])
def test_after_a_rest_it_is_localised_only_once_it_has_checked(moved):
    records = list(record(furnished(), TOUR, CHEAP))[:50]
    with session(TOUR) as run:
        run.feed(records)
        run.bus.send(LidarDemand(False))
        run.bus.send(LidarDemand(True))
        assert not run.bus.latest[MapCorrection].localised
        x, y, heading = (4.0, 3.6, 2.0) if moved else TOUR.at([records[-1][1][-1].time_ns / 1e9])[0]
        for each in after(records, standing(furnished(), 3, x, y, heading)):
            run.feed([each])
            assert not run.bus.latest[MapCorrection].localised or np.allclose(run.live[-1][:2], each[0][:2], atol=0.1)
        assert run.bus.latest[MapCorrection].localised


def test_only_a_run_that_was_localised_offers_its_map_to_the_site(first_day):
    elsewhere = World.room(3, 7).box(0, 5, 1, 7)
    for world, offers in (furnished(), 1), (elsewhere, 0):
        assert mapped(TOUR, standing(world, 2), saved_map=first_day.folder, site="unused").snapshots == offers


@pytest.mark.parametrize("edited", [False, True])
def test_an_edited_image_beside_a_journal_with_no_copy_of_it_is_reported(first_day, tmp_path, edited):
    folder = painted(first_day, tmp_path / "old", [(lattice(2.02, 1.02, 2.97, 1.02), 1)] * edited)
    (folder / "map.yaml").write_text((folder / "map.yaml").read_text().partition("#")[0])
    records = [each for each in read_entries(read_journal(folder, "mapper"), "") if not isinstance(each, SavedImage)]
    journal_path(folder, "mapper").write_bytes(journal_bytes([write_entry(records)]))
    notices = mapped(TOUR, [], saved_map=folder).bus.notices
    assert ["differs from the journal" in notice.text for notice in notices] == [True] * edited
