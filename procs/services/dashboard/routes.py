"""The one table of the HTTP API. The server and the OpenAPI description are both made from it."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple

import msgspec
from aiohttp import web

from procs.services.dashboard import schemas
from procs.services.dashboard.api import Api
from procs.services.dashboard.notes import NotesEditor
from protocol import messages as m


class ApiRoute(NamedTuple):
    method: str
    path: str
    summary: str
    handle: Callable[[Any], Awaitable[web.Response]]
    body: type[msgspec.Struct] | None = None
    reply: type[msgspec.Struct] | None = schemas.Outcome  # None for a picture


def routes(api: Api, notes: NotesEditor) -> list[ApiRoute]:
    return [
        ApiRoute("GET", "/health", "How the robot is, and why it stands", api.health, reply=schemas.Health),
        ApiRoute("GET", "/pose", "Where the robot is", api.pose, reply=schemas.Pose),
        ApiRoute("GET", "/map.png", "The map, with the track and a scale bar", api.picture, reply=None),
        ApiRoute("POST", "/drive", "Drive at `speed` m/s for `duration` seconds", api.motion, m.Drive, schemas.Motion),
        ApiRoute("POST", "/move", "Go straight by `distance` metres", api.motion, m.Move, schemas.Motion),
        ApiRoute("POST", "/turn", "Turn on the spot by `angle` radians", api.motion, m.Turn, schemas.Motion),
        ApiRoute("POST", "/goal", "Drive to a point or a named place", api.goal, schemas.Goal),
        ApiRoute("POST", "/home", "Drive back to the start", api.home, schemas.Journey),
        ApiRoute("POST", "/cancel", "Give up the goal, or the way home", api.order, m.Cancel),
        # Its body is not read: nothing that is wrong with a request may keep the robot from stopping.
        ApiRoute("POST", "/estop", "Stop the wheels until /resume", lambda _: api.order(m.Stop())),
        ApiRoute("POST", "/resume", "Release a stop and end a pause", api.order, m.Resume),
        ApiRoute("POST", "/explore", "Start exploring", api.order, m.Explore),
        ApiRoute("POST", "/pause", "Hold the mission until /resume", api.order, m.Pause),
        ApiRoute("POST", "/save", "Write the map to the run folder", api.order, m.Save),
        ApiRoute("POST", "/hint", "Say roughly where the robot is in a saved map", api.order, m.Hint),
        ApiRoute("POST", "/restart", "Restart one process", api.restart, schemas.Restart),
        ApiRoute("GET", "/notes", "The named places and keep-out zones", notes.show, reply=m.MapNotes),
        ApiRoute("POST", "/places", "Name a place, or move the one of that name", notes.add, m.Place),
        ApiRoute("DELETE", "/places", "Forget a place", partial(notes.remove, "places"), schemas.Named),
        ApiRoute("POST", "/zones", "Add a keep-out zone, or replace the one of that name", notes.add, m.Zone),
        ApiRoute("DELETE", "/zones", "Remove a keep-out zone", partial(notes.remove, "zones"), schemas.Named),
    ]
