"""Adds and removes places and keep-out zones one at a time. The planner keeps them, and saves them with the map."""

import asyncio
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import msgspec
from aiohttp import web

from procs.services.dashboard import schemas
from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.replies import Refusal, outcome, reply
from protocol import messages as m
from protocol.errors import TandemError
from protocol.messages.orders import name_key

Note = TypeVar("Note", m.Place, m.Zone)
Group = Literal["places", "zones"]

ECHO_POLLS = 50
ECHO_POLL_S = 0.02


class NotesEditor:
    def __init__(self, feed: Feed, control: SupervisorClient) -> None:
        self._feed, self._control = feed, control
        # An order replaces the whole list, so each change must start from the result of the one before.
        self._editing = asyncio.Lock()

    async def show(self, _: None) -> web.Response:
        return reply(self._current())

    async def add(self, note: m.Place | m.Zone) -> web.Response:
        note = msgspec.structs.replace(note, name=_tidy(note.name))
        if isinstance(note, m.Zone) and len(set(note.corners)) < 3:
            raise Refusal(400, "must be at least 3 different points", "corners")
        group: Group = "zones" if isinstance(note, m.Zone) else "places"
        key = name_key(note.name)
        return await self._edit(group, lambda old: [*(other for other in old if name_key(other.name) != key), note])

    async def remove(self, group: Group, body: schemas.Named) -> web.Response:
        def without(old: Sequence[Any]) -> list[Any]:
            doomed = find_note(old, body.name, "name")
            return [note for note in old if note is not doomed]

        return await self._edit(group, without)

    def _current(self) -> m.MapNotes:
        watch = self._feed.read()
        if (notes := watch.last(m.MapNotes)) is None:
            raise TandemError("the planner has not started yet" if watch.maps else "a wandering robot makes no map")
        return notes

    async def _edit(self, group: Group, change: Callable[[Sequence[Any]], list[Any]]) -> web.Response:
        async with self._editing:
            before = self._current()
            fields = msgspec.structs.asdict(before) | {group: change(getattr(before, group))}
            try:
                notes = msgspec.convert(msgspec.to_builtins(fields), m.MapNotes)
            except msgspec.ValidationError:
                raise Refusal(409, f"a map holds at most {len(getattr(before, group))} {group}") from None
            status = await self._control.order(m.Annotate(notes))
            for _ in range(ECHO_POLLS):
                if status.state == m.OrderState.FAILED or notes == before or self._current() != before:
                    break
                await asyncio.sleep(ECHO_POLL_S)
            return outcome(status)


def find_note(notes: Sequence[Note], name: str, field: str) -> Note:
    for note in notes:
        if name_key(note.name) == name_key(name):
            return note
    known = ", ".join(note.name for note in notes) or "none"
    raise Refusal(404, f"nothing is named {name!r}; there are: {known}", field)


def _tidy(name: str) -> str:
    tidy = " ".join(name.split())
    if not tidy or any(unicodedata.category(character) in ("Cc", "Cs") for character in tidy):
        raise Refusal(400, "must be visible text, with no control characters", "name")
    return tidy
