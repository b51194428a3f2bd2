"""The one table of the HTTP API. The server and the OpenAPI description are both made from it."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple

import msgspec
from aiohttp import web

from procs.services.dashboard import schemas
from procs.services.dashboard.api import Api
from procs.services.dashboard.notes import NotesEditor
from procs.services.dashboard.rooms import RoomEditor
from protocol import messages as m


class ApiRoute(NamedTuple):
    method: str
    path: str
    summary: str
    handle: Callable[[Any], Awaitable[web.Response]]
    body: type[msgspec.Struct] | None = None
    reply: type[msgspec.Struct] | None = schemas.Outcome  # None for a picture


def routes(api: Api, notes: NotesEditor) -> list[ApiRoute]:
    rooms, history = RoomEditor(notes.feed, notes.history), notes.history

    def show_notes(path: str, summary: str, shape: type[msgspec.Struct]) -> ApiRoute:
        return ApiRoute("GET", path, summary, partial(notes.show, shape=shape), reply=shape)

    return [
        # Looking.
        ApiRoute("GET", "/health", "How the robot is, and why it stands", api.health, reply=schemas.Health),
        ApiRoute("GET", "/pose", "Where the robot is", api.pose, reply=schemas.PoseReply),
        ApiRoute("GET", "/map.png", "The map, with the track, zones and places", api.picture, reply=None),
        ApiRoute("GET", "/rooms", "The rooms", rooms.show, reply=schemas.RoomList),
        ApiRoute("GET", "/cover", "How much floor is covered", api.coverage, reply=schemas.CoverageReply),
        show_notes("/notes", "The named places and keep-out zones", schemas.ZonesAndPlaces),
        show_notes("/places", "The named places", schemas.PlaceList),
        show_notes("/dock", "The dock", schemas.DockReply),
        show_notes("/strokes", "What was drawn and erased", schemas.StrokeList),
        show_notes("/hazards", "The bumps and drops that the robot has learned", schemas.HazardList),
        ApiRoute("GET", "/marks", "What the robot keeps away from, and why", notes.show_marks, reply=schemas.MarkList),
        # Orders. A stop's body is not read: nothing that is wrong with a request may keep the robot from stopping.
        ApiRoute("POST", "/estop", "Stop the wheels until /resume", lambda _: api.order(m.Stop())),
        ApiRoute(
            "POST", "/resume", "Release a stop and end a pause", lambda _: api.order(m.Resume()), schemas.NoFields
        ),
        ApiRoute("POST", "/drive", "Drive at `speed` m/s for `duration` seconds", api.motion, m.Drive, schemas.Motion),
        ApiRoute("POST", "/move", "Go straight by `distance` metres", api.motion, m.Move, schemas.Motion),
        ApiRoute("POST", "/turn", "Turn on the spot by `angle` radians", api.motion, m.Turn, schemas.Motion),
        ApiRoute("POST", "/goal", "Drive to a point, a named place or a room", api.goal, schemas.Goal),
        ApiRoute("POST", "/home", "Drive to the dock, or back to the start", api.home, schemas.Journey),
        ApiRoute("POST", "/explore", "Start exploring", api.order, m.Explore),
        ApiRoute("POST", "/patrol", "Visit places in turn", api.patrol, schemas.PatrolRequest),
        ApiRoute("POST", "/cover", "Drive over all the floor", api.cover, schemas.CoverRequest),
        ApiRoute("POST", "/follow", "Drive along a path", api.follow, schemas.FollowRequest),
        ApiRoute("POST", "/pause", "Hold the goal or job until /unpause or /resume", api.order, m.Pause),
        ApiRoute("POST", "/unpause", "End a pause, and leave a stop as it is", api.order, m.Unpause),
        ApiRoute("POST", "/cancel", "Give up the goal or job", api.order, m.Cancel),
        ApiRoute("POST", "/save", "Write the map to the disk", api.order, m.Save),
        ApiRoute("POST", "/hint", "Say roughly where the robot is in a saved map", api.order, m.Hint),
        ApiRoute("POST", "/restart", "Restart one process", api.restart, schemas.Restart),
        # Edits of the map.
        ApiRoute("POST", "/places", "Name a place, or move the one of that name", notes.add, m.Place),
        ApiRoute("DELETE", "/places", "Forget a place", partial(notes.remove, "places"), schemas.Named),
        ApiRoute("POST", "/zones", "Add a keep-out zone, or replace the one of that name", notes.add, m.Zone),
        ApiRoute("DELETE", "/zones", "Remove a keep-out zone", partial(notes.remove, "zones"), schemas.Named),
        ApiRoute("POST", "/dock", "Fix home to a pose", notes.set_dock, schemas.DockPose),
        ApiRoute("DELETE", "/dock", "Make home the start again", notes.remove_dock, schemas.NoFields),
        ApiRoute("POST", "/strokes", "Draw a wall, or erase", notes.draw, schemas.NewStroke),
        ApiRoute("DELETE", "/strokes", "Remove one stroke, or all", notes.remove_strokes, schemas.StrokeChoice),
        ApiRoute("DELETE", "/marks", "Remove one of the robot's marks", notes.remove_mark, schemas.MarkChoice),
        ApiRoute("POST", "/rooms/name", "Name a room", rooms.rename, schemas.RoomName),
        ApiRoute("POST", "/rooms/split", "Split a room along a line", rooms.split, schemas.RoomSplit),
        ApiRoute("POST", "/rooms/merge", "Make one room of two", rooms.merge, schemas.RoomMerge),
        ApiRoute("DELETE", "/rooms", "Forget all names, splits and merges of rooms", rooms.reset, schemas.NoFields),
        ApiRoute("POST", "/undo", "Take back the last edit of the map", history.undo, schemas.NoFields),
        ApiRoute("DELETE", "/hazards", "Forget the learned hazards, for good", api.order, m.ForgetHazards),
    ]
