"""The notes file, and the orders that edit it."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridges.formats.maps import NOTES_FILE, load_notes, notes_json
from procs.nodes.planner.node import build
from protocol import messages as m
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.errors import InputError
from protocol.node import WriteFile

NOTES = m.MapNotes(
    (m.Zone("stairs", ((0, 0), (1, 0), (1, 1))),),
    (m.Place("desk", 2, 1),),
    m.Place("dock", -1, 0, 3.0),
    (m.Stroke("a", "wall", ((0, 1), (1, 1))),),
    m.RoomEdits((m.Place("hall", 1, 1),), (((0, 0), (0, 2)),)),
    ((0.5, -0.5),),
)

numbers = st.floats(-10_000, 10_000)
positions = st.tuples(numbers, numbers)
names = st.text(st.characters(exclude_categories=("Cs", "Zs")), min_size=1, max_size=8)
places = st.builds(m.Place, names, numbers, numbers, st.none() | st.floats(-13, 13))


def tuples_of(items, least=0):
    return st.lists(items, min_size=least, max_size=4).map(tuple)


def planner_in(folder, notes, localised=True):
    (folder / NOTES_FILE).write_bytes(notes_json(notes))
    node = build(RunSpec("up", load_settings("sim", ()), str(folder), saved_map=str(folder)))
    node.start(0)
    node.on_message(m.MapCorrection(0, 0, 0, localised), 0)
    return node


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    notes=st.builds(
        m.MapNotes,
        tuples_of(st.builds(m.Zone, names, tuples_of(positions, 3))),
        tuples_of(places),
        st.none() | places,
        tuples_of(st.builds(m.Stroke, names, st.sampled_from(["wall", "erase"]), tuples_of(positions, 1))),
        st.builds(m.RoomEdits, tuples_of(places), tuples_of(st.tuples(positions, positions))),
        tuples_of(positions),
    )
)
def test_notes_come_back_as_they_were_written(tmp_path_factory, notes):
    folder = tmp_path_factory.mktemp("notes")
    (folder / NOTES_FILE).write_bytes(notes_json(notes))
    assert load_notes(folder) == notes


def test_the_fullest_notes_fit_the_size_limit(tmp_path):
    far = (-1234.5678901234567, -1234.5678901234567)
    strokes = (m.Stroke("s" * 64, "wall", (far,) * 256),) * 200
    notes = m.MapNotes((m.Zone("z" * 64, (far,) * 64),) * 100, strokes=strokes, hazards=(far,) * 2000)
    (tmp_path / NOTES_FILE).write_bytes(notes_json(notes))
    assert load_notes(tmp_path) == notes


def test_the_version_is_the_oldest_that_holds_them_and_a_later_one_is_refused(tmp_path):
    plain = json.loads(notes_json(m.MapNotes(NOTES.zones, NOTES.places)))
    assert (plain["version"], sorted(plain)) == (1, ["places", "version", "zones"])
    assert json.loads(notes_json(NOTES))["version"] == 2
    (tmp_path / NOTES_FILE).write_text('{"version": 4}')
    with pytest.raises(InputError, match="version is 4"):
        load_notes(tmp_path)


@pytest.mark.parametrize(
    ("command", "emptied"),
    [
        (m.Annotate(m.MapNotes()), ("zones", "places")),
        (m.SetDock(), ("dock",)),
        (m.Draw(), ("strokes",)),
        (m.EditRooms(m.RoomEdits()), ("rooms",)),
        (m.ForgetHazards(), ("hazards",)),
    ],
)
def test_an_edit_changes_its_own_part_and_every_copy_is_written_before_it_is_answered(tmp_path, command, emptied):
    node = planner_in(tmp_path, NOTES)
    kept = m.MapNotes(**{field: getattr(NOTES, field) for field in NOTES.__struct_fields__ if field not in emptied})
    for _ in range(2):
        *earlier, answer = node.on_message(m.Order("a", command), 0)
        assert answer.state is m.OrderState.DONE
        (written,) = (output for output in earlier if isinstance(output, WriteFile))
        assert (written.name, json.loads(written.data)) == (NOTES_FILE, json.loads(notes_json(kept)))


def test_nothing_is_noted_from_a_pose_that_is_not_in_the_map(tmp_path):
    node = planner_in(tmp_path, NOTES, localised=False)
    outputs = [*node.on_message(m.Obstruction(((1, 1),), "cliff"), 0), *node.on_tick(0)]
    outputs += node.on_message(m.Order("a", m.SetDock(m.Place("dock", 0, 0))), 0)
    assert outputs[-1].state is m.OrderState.FAILED
    assert not any(isinstance(output, WriteFile | m.MapNotes) for output in outputs)
