"""The paths of the HTTP API for places, keep-out zones, the dock, drawn strokes and learned hazards."""

import secrets
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal, TypeVar

from aiohttp import web
from msgspec.structs import fields, replace

from procs.services.dashboard import schemas
from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.edits import EditHistory, Group
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.replies import Refusal, reply
from protocol import messages as m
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
        group: Group = "zones" if isinstance(note, m.Zone) else "places"
        return await self.history.edit(f"adding {note.name}", group, lambda old: (*without(old, note.name), note))

    async def remove(self, group: Literal["places", "zones"], body: schemas.Named) -> web.Response:
        def change(old: Sequence[Any]) -> tuple[Any, ...]:
            return without(old, find_note(old, body.name, "name").name)

        return await self.history.edit(f"removing {body.name}", group, change)

    async def set_dock(self, body: schemas.DockPose) -> web.Response:
        dock = m.Place(tidy_name(body.name), body.x, body.y, body.theta)
        return await self.history.edit("setting the dock", "dock", lambda _: dock)

    async def remove_dock(self, _: schemas.NoFields) -> web.Response:
        return await self.history.edit("removing the dock", "dock", lambda _: None)

    async def draw(self, body: schemas.NewStroke) -> web.Response:
        stroke = m.Stroke(secrets.token_hex(4), body.tool, body.points, body.width)
        description = "erasing" if body.tool == "erase" else f"drawing a {body.tool}"
        return await self.history.edit(description, "strokes", lambda old: (*old, stroke))

    async def remove_strokes(self, body: schemas.StrokeChoice) -> web.Response:
        def change(old: Sequence[m.Stroke]) -> tuple[m.Stroke, ...]:
            if body.id is not None and all(stroke.id != body.id for stroke in old):
                raise Refusal(404, f"no stroke has the id {body.id!r}", "id")
            return tuple(stroke for stroke in old if body.id not in (None, stroke.id))

        return await self.history.edit("removing a stroke" if body.id else "removing all strokes", "strokes", change)


def find_note(notes: Sequence[Note], name: str, field: str) -> Note:
    for note in notes:
        if name_key(note.name) == name_key(name):
            return note
    known = ", ".join(note.name for note in notes) or "none"
    raise Refusal(404, f"nothing is named {name!r}; there are: {known}", field)


def without(notes: Sequence[Note], name: str) -> tuple[Note, ...]:
    return tuple(note for note in notes if name_key(note.name) != name_key(name))


def tidy_name(name: str) -> str:
    tidy = " ".join(name.split())
    if not tidy or any(unicodedata.category(character) in ("Cc", "Cs") for character in tidy):
        raise Refusal(400, "must be visible text, with no control characters", "name")
    return tidy
