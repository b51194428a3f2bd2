"""Dividing a floor into rooms, people's edits of them, and the `rooms` command."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from bridges.formats.maps import OccupancyMap, map_pgm, map_yaml, notes_json
from bridges.sim.world import World
from procs.cli.main import main
from procs.nodes.planner.rooms.naming import divide
from protocol import messages as m
from tests.support.rooms import home_with_rooms, recall_and_precision, true_labels

WEST, EAST = (2.0, 2.0), (5.5, 2.0)


def two_rooms():
    return World.room(7, 4).box(4, 0, 4.1, 1.6).box(4, 2.4, 4.1, 4)


def grid_of(world):
    return OccupancyMap(np.where(world.cells == 0, -1, 1).astype(np.int8), world.resolution, (*world.origin[:2], 0.0))


def names_at(world, points, edits=m.RoomEdits(), anchors=()):  # noqa: B008
    grid = grid_of(world)
    labels, rooms, anchors = divide(grid, grid.free, edits, anchors)
    columns, rows = grid.to_cells(np.array(points)).astype(int).T
    names = {room.label: room.name for room in rooms}
    return [names[label] for label in labels[rows, columns]], anchors


@pytest.mark.parametrize(("seed", "degrees", "zoom"), [(1, 0, 1), (2, 0, 1), (3, 27, 1), (5, 45, 1), (8, 0, 2)])
def test_a_furnished_home_is_divided_at_its_doors_at_any_angle_and_scale(seed, degrees, zoom):
    world, rooms = home_with_rooms(seed)
    grid = grid_of(world)
    true = true_labels(rooms, grid.centres(np.ones(grid.cells.shape, bool))).reshape(grid.cells.shape)
    free, true = (ndimage.rotate(it.repeat(zoom, 0).repeat(zoom, 1), degrees, order=0) for it in (grid.free, true))
    grid = OccupancyMap(np.where(free, -1, 1).astype(np.int8), grid.resolution / zoom)
    labels, found, _ = divide(grid, free, m.RoomEdits(), ())
    assert min(recall_and_precision(true, labels)) > 0.9
    columns, rows = grid.to_cells(np.array([(room.x, room.y) for room in found])).astype(int).T
    assert free[rows, columns].all() and labels[rows, columns].tolist() == [room.label for room in found]


def test_names_stay_with_their_rooms_when_the_map_changes():
    edits = m.RoomEdits(names=(m.Place("Küche", *WEST),))
    before, anchors = names_at(two_rooms(), [WEST, EAST], edits)
    assert before == ["Küche", "Room 2"]
    # A larger room appears, the east one becomes larger than the west one, and a box stands on the name's point.
    grown = World.room(16, 4).box(4, 0, 4.1, 1.6).box(4, 2.4, 4.1, 4).box(9, 0, 9.1, 1.6).box(9, 2.4, 9.1, 4)
    after, _ = names_at(grown.box(1.8, 1.8, 2.2, 2.2), [(1, 1), EAST, (12, 2)], edits, anchors)
    assert after == ["Küche", "Room 2", "Room 3"]


def test_a_short_split_reaches_the_walls_and_a_merge_joins_what_a_door_divides():
    points, split = [(1, 0.3), (1, 3.7), (3, 0.3), (3, 3.7), EAST], ((2, 1.5), (2, 2.5))
    names, _ = names_at(two_rooms(), points, m.RoomEdits(splits=(split,)))
    assert names[0] == names[1] != names[2] == names[3] != names[4] != names[0]
    edits = m.RoomEdits((m.Place("old", 3, 2), m.Place("lounge", *EAST)), (split,), (((3, 2), EAST),))
    assert names_at(two_rooms(), points, edits)[0][1:] == ["Room 2", "lounge", "lounge", "lounge"]


def test_two_rooms_never_share_a_name():
    edits = m.RoomEdits(names=(m.Place("bedroom", *WEST), m.Place("Bedroom", *EAST)))
    assert names_at(two_rooms(), [WEST, EAST], edits)[0] == ["bedroom", "Bedroom 2"]


positions = st.tuples(*[st.floats(-1, 3) | st.floats(-10_000, 10_000)] * 2)
pairs = st.lists(st.tuples(positions, positions), max_size=2).map(tuple)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 60), st.sampled_from([0.01, 0.05, 0.1, 2.0]), pairs, pairs)
def test_any_floor_and_any_edits_give_rooms_that_match_the_labels(seed, size, resolution, splits, merges):
    rng = np.random.default_rng(seed)
    free = ndimage.uniform_filter(rng.random((size, 50)), rng.integers(1, 12)) < rng.uniform(0.4, 0.7)
    grid = OccupancyMap(np.where(free, -1, 1).astype(np.int8), resolution)
    labels, rooms, _ = divide(grid, free, m.RoomEdits((), splits, merges), ())
    assert [room.label for room in rooms] == np.unique(labels[labels > 0]).tolist()


def test_the_command_writes_labels_the_size_and_way_up_of_the_image(tmp_path, capsys):
    grid = grid_of(World.room(4, 7).box(0, 4, 1.6, 4.1).box(2.4, 4, 4, 4.1))
    (tmp_path / "map.yaml").write_bytes(map_yaml(grid))
    (tmp_path / "map.pgm").write_bytes(map_pgm(grid))
    (tmp_path / "map.notes.json").write_bytes(notes_json(m.MapNotes(rooms=m.RoomEdits((m.Place("north", 2, 6),)))))
    for source in (tmp_path, tmp_path / "map.yaml"):
        assert main(["rooms", str(source), "--out", str(tmp_path / "out"), "--json"]) == 0
        labels = {room["name"]: room["label"] for room in json.loads(capsys.readouterr().out)["rooms"]}
        image = Image.open(tmp_path / "out" / "rooms.png")
        assert (image.mode, image.size) == ("L", Image.open(tmp_path / "map.pgm").size)
        assert [image.getpixel((40, y)) for y in (0, 20, 120)] == [0, labels["north"], labels["Room 1"]]
    assert main(["rooms", str(tmp_path / "out"), "--out", str(tmp_path)]) == 2
    assert main(["rooms", str(tmp_path), "--out", str(tmp_path / "map.pgm")]) == 2
