"""The one table of the HTTP API. The server and the OpenAPI description are both made from it."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple

import msgspec
from aiohttp import web

from procs.dashboard import shapes
from procs.dashboard.api import Api
from procs.dashboard.notes import Notes
from protocol import messages as m


class Route(NamedTuple):
    method: str
    path: str
    summary: str
    handle: Callable[[Any], Awaitable[web.Response]]
    body: type[msgspec.Struct] | None = None
    reply: type[msgspec.Struct] | None = shapes.Outcome  # None for a picture


def routes(api: Api, notes: Notes) -> list[Route]:
    return [
        Route("GET", "/health", "How the robot is, and why it stands", api.health, reply=shapes.Health),
        Route("GET", "/pose", "Where the robot is", api.pose, reply=shapes.Pose),
        Route("GET", "/map.png", "The map, with the track and a scale bar", api.picture, reply=None),
        Route("POST", "/drive", "Drive at `speed` m/s for `duration` seconds", api.motion, m.Drive, shapes.Motion),
        Route("POST", "/move", "Go straight by `distance` metres", api.motion, m.Move, shapes.Motion),
        Route("POST", "/turn", "Turn on the spot by `angle` radians", api.motion, m.Turn, shapes.Motion),
        Route("POST", "/goal", "Drive to a point or a named place", api.goal, shapes.Goal),
        Route("POST", "/home", "Drive back to the start", api.home, shapes.Journey),
        Route("POST", "/cancel", "Give up the goal, or the way home", api.order, m.Cancel),
        # Its body is not read: nothing that is wrong with a request may keep the robot from stopping.
        Route("POST", "/estop", "Stop the wheels until /resume", lambda _: api.order(m.Stop())),
        Route("POST", "/resume", "Release a stop and end a pause", api.order, m.Resume),
        Route("POST", "/explore", "Start exploring", api.order, m.Explore),
        Route("POST", "/pause", "Hold the mission until /resume", api.order, m.Pause),
        Route("POST", "/save", "Write the map to the run folder", api.order, m.Save),
        Route("POST", "/hint", "Say roughly where the robot is in a saved map", api.order, m.Hint),
        Route("POST", "/restart", "Restart one process", api.restart, shapes.Restart),
        Route("GET", "/notes", "The named places and keep-out zones", notes.show, reply=m.MapNotes),
        Route("POST", "/places", "Name a place, or move the one of that name", notes.add, m.Place),
        Route("DELETE", "/places", "Forget a place", partial(notes.remove, "places"), shapes.Named),
        Route("POST", "/zones", "Add a keep-out zone, or replace the one of that name", notes.add, m.Zone),
        Route("DELETE", "/zones", "Remove a keep-out zone", partial(notes.remove, "zones"), shapes.Named),
    ]
