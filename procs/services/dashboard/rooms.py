"""The paths of the HTTP API for rooms. The planner divides the map; people's edits are positions in it."""

import math

from aiohttp import web

from procs.services.dashboard import schemas
from procs.services.dashboard.edits import EditHistory
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.notes import find_note, tidy_name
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
        old = tuple(each for each in self._history.notes().rooms.names if self._contains(room, (each.x, each.y)))
        return await self._edit(f"naming {name}", m.RoomEdits((m.Place(name, room.x, room.y),)), m.RoomEdits(old))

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

        cut = m.RoomEdits(merges=tuple(filter(is_cut, self._history.notes().rooms.merges)))
        return await self._edit("splitting a room", m.RoomEdits(splits=((start, end),)), cut)

    async def merge(self, body: schemas.RoomMerge) -> web.Response:
        first, second = (find_note(self._feed.read().rooms, name, "rooms") for name in body.rooms)
        if first.label == second.label:
            raise Refusal(400, "must be two different rooms", "rooms")
        merge = (first.x, first.y), (second.x, second.y)
        return await self._edit(f"merging {first.name} and {second.name}", m.RoomEdits(merges=(merge,)), m.RoomEdits())

    async def reset(self, _: schemas.NoFields) -> web.Response:
        return await self._edit("resetting the rooms", m.RoomEdits(), self._history.notes().rooms)

    async def _edit(self, description: str, add: m.RoomEdits, remove: m.RoomEdits) -> web.Response:
        return await self._history.edit(description, m.MapNotes(rooms=add), m.MapNotes(rooms=remove))

    def _contains(self, room: m.Room, point: Point) -> bool:
        room_map = self._feed.watch.last(m.RoomMap)
        if room_map is None:
            return False
        column, row = (math.floor(value / room_map.resolution) for value in point)
        column, row, (height, width) = column - room_map.column, row - room_map.row, room_map.labels.shape
        return 0 <= row < height and 0 <= column < width and room_map.labels[row, column] == room.label


def _is_left_of(start: Point, end: Point, point: Point) -> bool:
    return (end[0] - start[0]) * (point[1] - start[1]) > (end[1] - start[1]) * (point[0] - start[0])
