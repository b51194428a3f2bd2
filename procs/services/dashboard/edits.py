"""Changes single items of the map's notes through the planner, and takes edits back."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Hashable
from typing import Any, NamedTuple

from aiohttp import web
from msgspec.structs import asdict, replace

from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.replies import Refusal, outcome
from protocol import messages as m
from protocol.errors import TandemError
from protocol.marks import marks_in
from protocol.note_edits import identity

Items = dict[tuple[str, Hashable], Any]  # by their field of the notes and their identity; None where there is none

MAX_UNDO = 50
# The planner publishes its notes before it answers, but the answer comes by another way and may be here first.
ECHO_POLL_S, ECHO_POLLS = 0.02, 50
_NOTHING = m.MapNotes()


class NotesEdit(NamedTuple):
    description: str
    before: Items
    after: Items


class EditHistory:
    """All viewers and scripts share it. It lasts as long as the dashboard's process."""

    def __init__(self, feed: Feed, control: SupervisorClient) -> None:
        self._feed, self._control = feed, control
        self._edits: deque[NotesEdit] = deque(maxlen=MAX_UNDO)
        self._editing = asyncio.Lock()  # keeps the history in the order in which the planner got the edits

    @property
    def undoable(self) -> str | None:
        return self._edits[-1].description if self._edits else None

    def notes(self) -> m.MapNotes:
        watch = self._feed.read()
        if notes := watch.last(m.MapNotes):
            return notes
        if watch.plans:
            raise TandemError("the planner has not started yet")
        raise TandemError("a robot with no wheels keeps no places" if watch.maps else "a wandering robot makes no map")

    async def edit(self, description: str, add: m.MapNotes = _NOTHING, remove: m.MapNotes = _NOTHING) -> web.Response:
        async with self._editing:
            after = dict.fromkeys(_items(remove)) | _items(add)
            before = self._present(after)
            status, holds = await self._store(m.EditNotes(add, remove), after)
            if holds and before != after:
                self._edits.append(NotesEdit(description, before, after))
            return outcome(status)

    async def undo(self, _: Any) -> web.Response:
        """What others have changed since the edit stays."""
        async with self._editing:
            if not self._edits:
                raise Refusal(409, "there is nothing to undo")
            description, before, after = self._edits[-1]
            wanted = {key: before[key] for key, item in self._present(after).items() if item == after[key]}
            added = {key: after[key] for key, item in wanted.items() if item is None}
            status, holds = await self._store(m.EditNotes(_notes(wanted), _notes(added)), wanted)
            if holds:
                self._edits.pop()
            if status.state is m.OrderState.FAILED:
                return outcome(status)
            detail = status.detail if len(wanted) == len(after) else "but what has changed since then stays"
            return outcome(replace(status, detail=f"undid {description}; {detail}"))

    def _present(self, keys: Items) -> Items:
        notes = self.notes()
        items = _items(replace(notes, marks=marks_in(notes)))
        return {key: items.get(key) for key in keys}

    async def _store(self, command: m.EditNotes, wanted: Items) -> tuple[m.OrderStatus, bool]:
        """The answer, and whether the edit holds. One that the disk refused fails, and holds in memory."""
        status = await self._control.order(command)
        for _ in range(ECHO_POLLS):
            if self._present(wanted) == wanted:
                return status, True
            await asyncio.sleep(ECHO_POLL_S)
        return status, status.state is not m.OrderState.FAILED


def _items(notes: m.MapNotes) -> Items:
    lists = {field: getattr(notes, field) for field in ("zones", "places", "strokes", "marks")} | asdict(notes.rooms)
    dock: Items = {("dock", None): notes.dock} if notes.dock else {}
    return dock | {(field, identity(item)): item for field, items in lists.items() for item in items}


def _notes(items: Items) -> m.MapNotes:
    lists: dict[str, Any] = defaultdict(tuple)
    for (field, _), item in items.items():
        lists[field] += () if item is None else (item,)
    rooms = m.RoomEdits(*(lists.pop(field, ()) for field in m.RoomEdits.__struct_fields__))
    lists |= {"dock": items.get(("dock", None)), "rooms": rooms}
    return m.MapNotes(**lists)
