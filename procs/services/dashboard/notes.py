"""The paths of the HTTP API for places, keep-out zones, the dock, drawn strokes and the robot's marks."""

import secrets
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal, TypeVar

from aiohttp import web
from msgspec.structs import fields, replace

from procs.services.dashboard import schemas
from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.edits import EditHistory
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.replies import Refusal, reply
from protocol import messages as m
from protocol.api.values import explained_marks
from protocol.marks import is_found_pane, marks_in
from protocol.messages.orders import name_key

Note = TypeVar("Note", bound=m.Place | m.Zone | m.Room)


class NotesEditor:
    def __init__(self, feed: Feed, control: SupervisorClient) -> None:
        self.feed, self.history = feed, EditHistory(feed, control)

    async def show(self, _: None, shape: type[Any] = schemas.ZonesAndPlaces) -> web.Response:
        """Those fields of the notes that `shape` has."""
        notes = self.history.notes()
        return reply(shape(*(getattr(notes, field.name) for field in fields(shape))))

    async def add(self, note: m.Place | m.Zone) -> web.Response:
        note = replace(note, name=tidy_name(note.name))
        if isinstance(note, m.Zone) and len(set(note.corners)) < 3:
            raise Refusal(400, "must be at least 3 different points", "corners")
        return await self.history.edit(f"adding {note.name}", add=_holding(note))

    async def remove(self, group: Literal["places", "zones"], body: schemas.Named) -> web.Response:
        note = find_note(getattr(self.history.notes(), group), body.name, "name")
        return await self.history.edit(f"removing {body.name}", remove=_holding(note))

    async def set_dock(self, body: schemas.DockPose) -> web.Response:
        dock = m.Place(tidy_name(body.name), body.x, body.y, body.theta)
        return await self.history.edit("setting the dock", add=m.MapNotes(dock=dock))

    async def remove_dock(self, _: schemas.NoFields) -> web.Response:
        return await self.history.edit("removing the dock", remove=m.MapNotes(dock=m.Place("dock", 0.0, 0.0)))

    async def draw(self, body: schemas.NewStroke) -> web.Response:
        stroke = m.Stroke(secrets.token_hex(4), body.tool, body.points, body.width)
        description = "erasing" if body.tool == "erase" else f"drawing a {body.tool}"
        return await self.history.edit(description, add=m.MapNotes(strokes=(stroke,)))

    async def remove_strokes(self, body: schemas.StrokeChoice) -> web.Response:
        offered = (it for it in self.history.notes().strokes if not (body.only_drawn and is_found_pane(it)))
        # The ids are enough, and all the points might not fit in one order.
        strokes = tuple(replace(it, points=it.points[:1]) for it in offered if body.id in (None, it.id))
        if body.id is not None and not strokes:
            raise Refusal(404, f"no stroke has the id {body.id!r}", "id")
        description = "removing a stroke" if body.id else "removing all strokes"
        return await self.history.edit(description, remove=m.MapNotes(strokes=strokes))

    async def show_marks(self, _: None) -> web.Response:
        return reply(schemas.MarkList(explained_marks(self.history.notes())))

    async def remove_mark(self, body: schemas.MarkChoice) -> web.Response:
        if not (marks := tuple(mark for mark in marks_in(self.history.notes()) if mark.id == body.id)):
            raise Refusal(404, f"no mark has the id {body.id!r}", "id")
        return await self.history.edit(f"removing the mark {body.id}", remove=m.MapNotes(marks=marks))


def _holding(note: m.Place | m.Zone) -> m.MapNotes:
    return m.MapNotes(zones=(note,)) if isinstance(note, m.Zone) else m.MapNotes(places=(note,))


def find_note(notes: Sequence[Note], name: str, field: str) -> Note:
    for note in notes:
        if name_key(note.name) == name_key(name):
            return note
    known = ", ".join(note.name for note in notes) or "none"
    raise Refusal(404, f"nothing is named {name!r}; there are: {known}", field)


def tidy_name(name: str) -> str:
    tidy = " ".join(name.split())
    if not tidy or any(unicodedata.category(character) in ("Cc", "Cs") for character in tidy):
        raise Refusal(400, "must be visible text, with no control characters", "name")
    return tidy
