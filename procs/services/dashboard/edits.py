"""Changes the map's notes through the planner, one edit at a time, and takes edits back."""

import asyncio
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple

import msgspec
from aiohttp import web
from msgspec.structs import astuple, replace

from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.replies import Refusal, outcome
from protocol import messages as m
from protocol.errors import TandemError
from protocol.messages.orders import name_key

Group = Literal["places", "zones", "dock", "strokes", "rooms"]  # fields of `MapNotes`

MAX_UNDO = 50
# The planner publishes its notes at its next tick, a little after it has answered.
ECHO_POLL_S = 0.02
ECHO_POLLS, ECHO_POLLS_AFTER_FAILURE = 100, 15


class NotesEdit(NamedTuple):
    description: str
    group: Group
    before: Any
    after: Any


class EditHistory:
    """All viewers and scripts share it. It lasts as long as the dashboard's process."""

    def __init__(self, feed: Feed, control: SupervisorClient) -> None:
        self._feed, self._control = feed, control
        self._edits: deque[NotesEdit] = deque(maxlen=MAX_UNDO)
        # An order replaces a whole group, so each edit must start from the result of the one before.
        self._editing = asyncio.Lock()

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

    async def edit(self, description: str, group: Group, change: Callable[[Any], Any]) -> web.Response:
        async with self._editing:
            before = getattr(self.notes(), group)
            after = change(before)
            status, changed = await self._store(group, after)
            if changed:
                self._edits.append(NotesEdit(description, group, before, after))
            return outcome(status)

    async def undo(self, _: Any) -> web.Response:
        async with self._editing:
            if not self._edits:
                raise Refusal(409, "there is nothing to undo")
            edit = self._edits[-1]
            status, changed = await self._store(edit.group, _reverted(getattr(self.notes(), edit.group), edit))
            failed = status.state is m.OrderState.FAILED
            if changed or not failed:
                self._edits.pop()
            return outcome(status if failed else replace(status, detail=f"undid {edit.description}; {status.detail}"))

    async def _store(self, group: Group, value: Any) -> tuple[m.OrderStatus, bool]:
        """The answer, and whether the group changed. An edit that the disk refused fails, and holds in memory."""
        notes = self.notes()
        before, wanted = getattr(notes, group), replace(notes, **{group: value})
        try:
            msgspec.convert(msgspec.to_builtins(wanted), m.MapNotes)
        except msgspec.ValidationError:
            limit = "no more edits of rooms" if group == "rooms" else f"at most {len(before)} {group}"
            raise Refusal(409, f"a map holds {limit}") from None
        status = await self._control.order(_order_for(group, wanted))
        failed = status.state is m.OrderState.FAILED
        for _ in range(0 if value == before else ECHO_POLLS_AFTER_FAILURE if failed else ECHO_POLLS):
            if getattr(self.notes(), group) != before:
                return status, True
            await asyncio.sleep(ECHO_POLL_S)
        return status, value != before and not failed


def _order_for(group: Group, notes: m.MapNotes) -> m.Command:
    match group:
        case "dock":
            return m.SetDock(notes.dock)
        case "strokes":
            return m.Draw(notes.strokes)
        case "rooms":
            return m.EditRooms(notes.rooms)
    return m.Annotate(m.MapNotes(notes.zones, notes.places))


def _reverted(current: Any, edit: NotesEdit) -> Any:
    if edit.group == "dock":
        return edit.before if current == edit.after else current
    if edit.group == "rooms":
        return m.RoomEdits(*map(_reverted_items, astuple(current), astuple(edit.before), astuple(edit.after)))
    return _reverted_items(current, edit.before, edit.after)


def _reverted_items(current: tuple[Any, ...], before: tuple[Any, ...], after: tuple[Any, ...]) -> tuple[Any, ...]:
    """Takes out what an edit added and puts back what it removed. What others have changed since then stays."""
    items = [item for item in current if item in before or item not in after]
    taken = set(map(_identity, items))
    for index, item in enumerate(before):
        if item not in after and _identity(item) not in taken:
            items.insert(index, item)
    return tuple(items)


def _identity(item: Any) -> Hashable:
    return name_key(item.name) if isinstance(item, m.Place | m.Zone) else item
