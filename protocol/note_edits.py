"""What each order that edits the notes makes of them. Only the planner applies these; clients send single items."""

from collections.abc import Hashable
from typing import Any

import msgspec
from msgspec.structs import astuple, replace

from protocol import messages as m
from protocol.errors import InputError
from protocol.marks import MOST_STROKES, marks_in, with_marks
from protocol.messages.orders import name_key

NOTE_EDITS = (m.EditNotes, m.Annotate, m.SetDock, m.Draw, m.EditRooms, m.ForgetHazards)
_LIMITS = "a map holds at most 100 zones, 200 places, 200 strokes, and 200 names, 100 splits and 100 merges of rooms"


def identity(item: Any) -> Hashable:
    """What tells an item from the others of its kind."""
    if isinstance(item, m.Place | m.Zone):
        return name_key(item.name)
    return item.id if isinstance(item, m.Stroke | m.Mark) else item


def edited(notes: m.MapNotes, command: m.Command) -> tuple[m.MapNotes, str]:
    """The notes after one of `NOTE_EDITS`, and the answer's words. Raises `InputError` if they would be too many."""
    add = remove = m.MapNotes()
    match command:
        case m.EditNotes(add, remove):
            notes, detail = _with_items(notes, add, remove), _saved(add, remove)
        case m.Annotate(given):
            notes, detail = replace(notes, zones=given.zones, places=given.places), "zones and places saved"
        case m.SetDock(dock):
            notes, detail = replace(notes, dock=dock), "dock saved" if dock else "dock removed"
        case m.Draw(strokes):
            notes, detail = replace(notes, strokes=strokes), "drawing saved"
        case m.EditRooms(rooms):
            notes, detail = replace(notes, rooms=rooms), "rooms saved"
        case _:
            remove = m.MapNotes(marks=tuple(mark for mark in marks_in(notes) if mark.cause != "pane"))
            detail = "hazards forgotten"
    try:
        if len(notes.strokes) <= MOST_STROKES:
            notes = with_marks(notes, _merged(marks_in(notes), add.marks, remove.marks))
        return msgspec.convert(msgspec.to_builtins(notes), m.MapNotes), detail
    except msgspec.ValidationError:
        raise InputError(_LIMITS) from None


def _with_items(notes: m.MapNotes, add: m.MapNotes, remove: m.MapNotes) -> m.MapNotes:
    return replace(
        notes,
        zones=_merged(notes.zones, add.zones, remove.zones),
        places=_merged(notes.places, add.places, remove.places),
        dock=add.dock or (None if remove.dock else notes.dock),
        strokes=_merged(notes.strokes, add.strokes, remove.strokes),
        rooms=m.RoomEdits(*map(_merged, astuple(notes.rooms), astuple(add.rooms), astuple(remove.rooms))),
    )


def _merged(items: tuple[Any, ...], added: tuple[Any, ...], removed: tuple[Any, ...]) -> tuple[Any, ...]:
    gone = set(map(identity, (*added, *removed)))
    return *(item for item in items if identity(item) not in gone), *{identity(item): item for item in added}.values()


def _saved(add: m.MapNotes, remove: m.MapNotes) -> str:
    if add.dock or remove.dock:
        return "dock saved" if add.dock else "dock removed"
    if add.rooms != m.RoomEdits() or remove.rooms != m.RoomEdits():
        return "rooms saved"
    if add.marks or remove.marks:
        return "mark saved" if add.marks else "mark forgotten"
    return "drawing saved" if add.strokes or remove.strokes else "zones and places saved"
