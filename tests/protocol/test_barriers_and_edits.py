"""Barriers' geometry, single-item edits of the notes, and marks in the notes file."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.formats.maps import NOTES_FILE, load_notes, notes_json
from protocol import messages as m
from protocol.barriers import Barrier, Shape, barriers
from protocol.errors import InputError
from protocol.footprint import Footprint
from protocol.marks import POLICY, marks_in, with_marks
from protocol.note_edits import edited

positions = st.tuples(*[st.integers(-300, 300).map(lambda cm: cm / 100)] * 2)
STAIRS = m.Zone("Stairs", ((0, 0), (1, 0), (1, 1)))


def points(least):
    return st.lists(positions, min_size=least, max_size=6, unique=True).map(tuple)


@given(points(3), positions)
def test_the_distance_to_a_zone_is_that_to_its_polygon(corners, point):
    expected = Footprint(0.0, corners).distance(np.array(point[0]), np.array(point[1] + 0.003))
    assert Barrier(m.Zone("z", corners)).distance(complex(*point) + 0.003j) == pytest.approx(expected, abs=1e-9)


@given(st.sampled_from(["keep-out zone", "drawn wall", "drop"]), points(3), st.sampled_from([0.01, 0.3]), positions)
def test_the_outline_comes_as_near_as_the_barrier_does_and_no_nearer(kind, corners, radius, point):
    barrier, centre = Barrier(Shape(kind, "", corners, radius * (kind == "drawn wall"))), complex(*point)
    outline = barrier.outline_near(centre, 10.0, 0.02)
    assert all(barrier.distance(each) <= 1e-9 for each in outline[::50])
    if (distance := barrier.distance(centre)) > 0:
        assert np.abs(outline - centre).min() == pytest.approx(distance, abs=0.021)


def test_barriers_are_zones_drawn_walls_and_drops_but_no_guess():
    line = (0, 0), (1, 0)
    strokes = [
        m.Stroke(*named, line) for named in (("a", "wall"), ("b", "mirror"), ("c", "erase"), ("mirror-1", "mirror"))
    ]
    marks = m.Mark("d", "cliff", line), m.Mark("e", "bump", ((5, 5),))
    notes = m.MapNotes(
        (STAIRS, m.Zone("rug", STAIRS.corners, False)), strokes=tuple(strokes), hazards=((9, 9),), marks=marks
    )
    assert [shape.name for shape in barriers(notes).shapes] == ["Stairs", "a", "b", "d", "saved-1"]


@given(st.permutations(range(5)))
def test_edits_of_single_items_give_the_same_in_any_order(order):
    mark, wall = m.Mark("bump-1", "bump", ((1, 1),)), m.Stroke("w", "wall", ((0, 0),))
    notes = with_marks(m.MapNotes(places=(m.Place("desk", 0, 0), m.Place("bin", 1, 0))), [mark])
    edits = [
        m.EditNotes(m.MapNotes(zones=(STAIRS,))),
        m.EditNotes(m.MapNotes(places=(m.Place("DESK", 2, 2),))),
        m.EditNotes(remove=m.MapNotes(places=(m.Place("Bin", 0, 0),))),
        m.EditNotes(m.MapNotes(strokes=(wall,), dock=m.Place("dock", 0, 0))),
        m.EditNotes(remove=m.MapNotes(marks=(mark,))),
    ]
    for index in order:
        notes, _ = edited(notes, edits[index])
    assert notes == m.MapNotes((STAIRS,), (m.Place("DESK", 2, 2),), m.Place("dock", 0, 0), (wall,))


@pytest.mark.parametrize("field", ["zones", "strokes"])
def test_an_edit_past_a_limit_is_refused(field):
    item = {
        "zones": lambda name: m.Zone(name, STAIRS.corners),
        "strokes": lambda name: m.Stroke(name, "wall", ((0, 0),)),
    }
    full = m.MapNotes(**{field: tuple(map(item[field], map(str, range(100 if field == "zones" else 200))))})
    with pytest.raises(InputError, match="at most"):
        edited(full, m.EditNotes(m.MapNotes(**{field: (item[field]("more"),)})))


@given(
    st.lists(
        st.tuples(st.sampled_from(["cliff", "bump", "jolt", "stuck", "pane"]), points(2), st.booleans()), max_size=5
    )
)
def test_the_file_keeps_the_marks_that_are_saved_with_their_causes(tmp_path_factory, drawn):
    marks = [
        m.Mark(f"mirror-{n}", cause, at[:2]) if cause == "pane" else m.Mark(f"m-{n}", cause, at, is_edge)
        for n, (cause, at, is_edge) in enumerate(drawn)
    ]
    folder = tmp_path_factory.mktemp("notes")
    (folder / NOTES_FILE).write_bytes(notes_json(with_marks(m.MapNotes(), marks)))
    assert set(marks_in(load_notes(folder))) == {mark for mark in marks if POLICY[mark.cause].saved}


def test_hazards_of_an_earlier_release_are_drops_and_are_written_back_as_they_were(tmp_path):
    hazards = [[0.0, 0.0], [0.04, 0.0], [3.0, 3.0]]
    (tmp_path / NOTES_FILE).write_text(json.dumps({"version": 2, "hazards": hazards}))
    notes = load_notes(tmp_path)
    marks = marks_in(notes)
    assert [(len(mark.points), POLICY[mark.cause].doubt_after_s) for mark in marks] == [(2, math.inf), (1, math.inf)]
    written = json.loads(notes_json(with_marks(notes, marks)))
    assert (written["version"], written["hazards"]) == (2, hazards)
