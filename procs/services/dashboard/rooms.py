"""The paths of the HTTP API for rooms. The planner divides the map; people's edits are positions in it."""

import math

from aiohttp import web
from msgspec.structs import replace

from procs.services.dashboard import schemas
from procs.services.dashboard.edits import EditHistory
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.notes import find_note, tidy_name, without
from procs.services.dashboard.replies import Refusal, reply
from protocol import messages as m
from protocol.geometry import Point
from protocol.messages.orders import name_key

MIN_SPLIT_LENGTH = 0.2  # metres; anything shorter is a slip of the finger


class RoomEditor:
    def __init__(self, feed: Feed, history: EditHistory) -> None:
        self._feed, self._history = feed, history

    async def show(self, _: None) -> web.Response:
        return reply(schemas.RoomList(self._feed.read().rooms))

    async def rename(self, body: schemas.RoomName) -> web.Response:
        rooms, name = self._feed.read().rooms, tidy_name(body.name)
        room = find_note(rooms, body.room, "room")
        if any(other is not room and name_key(other.name) == name_key(name) for other in rooms):
            raise Refusal(409, f"another room is named {name!r}", "name")

        def change(edits: m.RoomEdits) -> m.RoomEdits:
            others = [each for each in without(edits.names, name) if not self._contains(room, (each.x, each.y))]
            return replace(edits, names=(*others, m.Place(name, room.x, room.y)))

        return await self._history.edit(f"naming {name}", "rooms", change)

    async def split(self, body: schemas.RoomSplit) -> web.Response:
        start, end = body.line
        if math.dist(start, end) < MIN_SPLIT_LENGTH:
            raise Refusal(400, f"must be at least {MIN_SPLIT_LENGTH} m long", "line")
        middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        room = next((room for room in self._feed.read().rooms if self._contains(room, middle)), None)

        def is_cut(merge: tuple[Point, Point]) -> bool:
            """Such a merge would join the two halves again."""
            in_room = room is not None and all(self._contains(room, point) for point in merge)
            return in_room and _is_left_of(start, end, merge[0]) != _is_left_of(start, end, merge[1])

        def change(edits: m.RoomEdits) -> m.RoomEdits:
            merges = tuple(merge for merge in edits.merges if not is_cut(merge))
            return replace(edits, splits=(*edits.splits, (start, end)), merges=merges)

        return await self._history.edit("splitting a room", "rooms", change)

    async def merge(self, body: schemas.RoomMerge) -> web.Response:
        first, second = (find_note(self._feed.read().rooms, name, "rooms") for name in body.rooms)
        if first.label == second.label:
            raise Refusal(400, "must be two different rooms", "rooms")
        merge = (first.x, first.y), (second.x, second.y)
        description = f"merging {first.name} and {second.name}"
        return await self._history.edit(description, "rooms", lambda old: replace(old, merges=(*old.merges, merge)))

    async def reset(self, _: schemas.NoFields) -> web.Response:
        return await self._history.edit("resetting the rooms", "rooms", lambda _: m.RoomEdits())

    def _contains(self, room: m.Room, point: Point) -> bool:
        room_map = self._feed.watch.last(m.RoomMap)
        if room_map is None:
            return False
        column, row = (math.floor(value / room_map.resolution) for value in point)
        column, row, (height, width) = column - room_map.column, row - room_map.row, room_map.labels.shape
        return 0 <= row < height and 0 <= column < width and room_map.labels[row, column] == room.label


def _is_left_of(start: Point, end: Point, point: Point) -> bool:
    return (end[0] - start[0]) * (point[1] - start[1]) > (end[1] - start[1]) * (point[0] - start[0])
