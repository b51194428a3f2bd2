"""Who may talk to the robot: scripts and its own page, but no other site that the user has open."""

import hmac
import ipaddress
import re
import socket
from collections import Counter

from aiohttp import web
from aiohttp.typedefs import Handler

from procs.services.dashboard.replies import Refusal
from protocol.config.sections.dashboard import Dashboard

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Access:
    """Checks each request's host, origin and token. Local ones need the token too, since a proxy looks local."""

    def __init__(self, settings: Dashboard, token: str | None, counts: Counter[str]) -> None:
        self._token = token
        self._counts = counts
        self._names = {"localhost"}
        if token:
            own = socket.gethostname().lower()
            self._names |= {own, f"{own.partition('.')[0]}.local", *(name.lower() for name in settings.names)}

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # The page's own files hold nothing of the robot's, and a link from elsewhere may lead to them.
        is_page = request.method in ("GET", "HEAD") and request.match_info.route.name in ("index", "page")
        try:
            self._check_host(request)
            if not is_page:
                self._check_origin(request)
                self._check_token(request)
        except Refusal:
            self._counts["refused_requests"] += 1
            raise
        return await handler(request)

    def _check_host(self, request: web.Request) -> None:
        """Guards against DNS rebinding, in which another site points its own name at this computer."""
        match = _HOST.fullmatch(request.host.lower())
        host = match and (match[1] or match[2])
        if not host or not (host in self._names or self._is_own_address(host)):
            advice = "use its IP address, or add the name to dashboard.names" if self._token else "use localhost"
            raise Refusal(403, f"this robot does not go by that name; {advice}", "Host")

    def _is_own_address(self, host: str) -> bool:
        try:
            return ipaddress.ip_address(host).is_loopback or self._token is not None
        except ValueError:
            return False

    def _check_origin(self, request: web.Request) -> None:
        origin = request.headers.get("Origin")
        own = [f"{scheme}://{request.host.lower()}" for scheme in ("http", "https")]
        foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if foreign or (origin is not None and origin.lower() not in own):
            raise Refusal(403, "requests from other sites are refused", "Origin")

    def _check_token(self, request: web.Request) -> None:
        if self._token is None:
            return
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        given = bearer.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
        if not hmac.compare_digest(given.encode(errors="replace"), self._token.encode()):
            raise Refusal(401, "missing or wrong; send it as `Authorization: Bearer TOKEN`", "token")


async def add_safety_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
