"""JSON replies, and one shape for every refusal."""

from collections.abc import Mapping
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from procs.services.dashboard import schemas
from protocol import messages as m
from protocol.errors import TandemError

MAX_BODY_BYTES = 64 * 1024


class Refusal(Exception):
    """An error reply. `field` is the part of the request that is at fault, if one is."""

    def __init__(self, status: int, problem: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.status, self.field = status, field


def reply(document: Mapping[str, Any] | msgspec.Struct, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(document) + b"\n", status=status, content_type="application/json")


def outcome(status: m.OrderStatus, shape: type[schemas.Outcome] = schemas.Outcome) -> web.Response:
    """The reply to an order. One that the robot could not carry out is a 409, and still has what was measured."""
    failed = status.state == m.OrderState.FAILED
    document: dict[str, Any] = msgspec.structs.asdict(shape(not failed, status.state, status.detail)) | status.result
    failure = {"error": status.detail, "field": None, "cause": status.cause or None}
    return reply(document | failure, 409) if failed else reply(document)


@web.middleware
async def explain_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    headers = {}
    try:
        return await handler(request)
    except Refusal as error:
        refusal = error
    except TandemError as error:
        refusal = Refusal(503, str(error))
    except web.HTTPMethodNotAllowed as error:
        refusal = Refusal(405, f"use {' or '.join(sorted(error.allowed_methods - {'HEAD'}))}, not {request.method}")
        headers["Allow"] = error.headers["Allow"]
    except web.HTTPNotFound:
        refusal = Refusal(404, "there is no such path; /openapi.json lists them")
    except web.HTTPRequestEntityTooLarge:
        refusal = Refusal(413, f"larger than the limit of {MAX_BODY_BYTES} bytes", "body")
    if refusal.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    # What was sent may hold lone surrogates, which JSON cannot carry.
    text, field = (part.encode(errors="replace").decode() for part in (str(refusal), refusal.field or ""))
    response = reply({"ok": False, "error": text, "field": field or None}, refusal.status)
    response.headers.update(headers)
    return response
