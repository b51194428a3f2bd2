"""The web application: the page's files, its stream and the API, behind the access rules."""

import re
from collections import Counter
from functools import partial
from pathlib import Path

from aiohttp import web

from procs.services.dashboard.access import Access, add_safety_headers
from procs.services.dashboard.api import Api
from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.notes import NotesEditor
from procs.services.dashboard.openapi import describe
from procs.services.dashboard.replies import MAX_BODY_BYTES, Refusal, explain_failures, reply
from procs.services.dashboard.request_parsing import parse_body
from procs.services.dashboard.routes import ApiRoute, routes
from procs.services.dashboard.stream import Stream, is_recent_frame

PAGE = Path(__file__).parent / "page"
SEEN_HEADER = "Tandem-Seen"  # on the page's orders to move: the time of the frame that it showed
MAX_ORDER_AGE_MS = 5000
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def build_app(feed: Feed, control: SupervisorClient, token: str | None, counts: Counter[str]) -> web.Application:
    access = Access(feed.watch.spec.settings.dashboard, token, counts)
    notes = NotesEditor(feed, control)
    stream = Stream(feed, control, counts, notes.history)
    table = routes(Api(feed, control), notes)

    async def openapi(_: web.Request) -> web.Response:
        return reply(describe(table, needs_token=token is not None))

    app = web.Application(middlewares=[explain_failures, access.check], client_max_size=MAX_BODY_BYTES)
    app.on_response_prepare.append(add_safety_headers)
    app.on_shutdown.append(stream.close)
    app.router.add_get("/", _page_file, name="index")
    app.router.add_get(r"/page/{file:[a-z]+\.(css|js|svg)}", _page_file, name="page")
    app.router.add_get("/stream", stream.serve)
    app.router.add_get("/openapi.json", openapi)
    app.add_routes(web.route(route.method, route.path, partial(_handle, route)) for route in table)
    return app


async def _page_file(request: web.Request) -> web.Response:
    path = PAGE / request.match_info.get("file", "index.html")
    if not path.is_file():
        raise web.HTTPNotFound
    return web.Response(body=path.read_bytes(), content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")


async def _handle(route: ApiRoute, request: web.Request) -> web.Response:
    if route.body is None:
        return await route.handle(None)
    try:
        data = await request.read()
    except (web.RequestPayloadError, ConnectionError):
        raise Refusal(400, "is cut short or wrongly encoded", "body") from None
    _refuse_if_late(request.headers.get(SEEN_HEADER))
    return await route.handle(parse_body(route.body, data, request.query))


def _refuse_if_late(seen: str | None) -> None:
    """A press that was held up by the network, or by a frozen dashboard, must not move the robot afterwards."""
    if seen is not None and not (re.fullmatch(r"[0-9]{1,18}", seen) and is_recent_frame(int(seen), MAX_ORDER_AGE_MS)):
        raise Refusal(409, "the page was out of date when this arrived, so the robot ignored it; try again")
