"""The dashboard's process."""

import asyncio
import logging
import socket

from aiohttp import web
from aiohttp.http import HttpProcessingError

from procs.runtime.live.process_context import ProcessContext
from procs.runtime.monitor.track import TRACK_FILE, DrivenTrack
from procs.services.dashboard.app import build_app
from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.listener import URL_FILE, listen, url_of
from procs.services.dashboard.robot_state import RobotState
from procs.services.dashboard.token import load_token
from protocol.client import Robot
from protocol.config.run import RunSpec
from protocol.config.sections.dashboard import DEFAULT_PORT
from protocol.files import write_atomically

ROUND_S = 0.5  # the period of heartbeats; viewers and requests read the bus for themselves
SHUTDOWN_S = 0.2


def main(spec: RunSpec) -> None:
    settings = spec.settings.dashboard
    with ProcessContext(spec, "dashboard") as context:
        token = load_token(spec.name) if settings.is_open else None
        url_file = context.address.folder / URL_FILE
        with listen(settings, url_file) as listener:
            # Facts are recorded, so the token goes only into the robot's private folder.
            url = context.facts["url"] = url_of(listener)
            write_atomically(url_file, (f"{url}#token={token}\n" if token else f"{url}\n").encode(), durable=False)
            if settings.port == DEFAULT_PORT != listener.getsockname()[1]:
                context.say(f"port {DEFAULT_PORT} is in use, so this robot's dashboard is at {url}", warning=True)
            feed = Feed(context, RobotState(spec, DrivenTrack(context.address.folder / TRACK_FILE)))
            context.ready()
            asyncio.run(_serve(context, feed, SupervisorClient(Robot(spec.name)), listener, token))
            feed.close()


async def _serve(
    context: ProcessContext, feed: Feed, control: SupervisorClient, listener: socket.socket, token: str | None
) -> None:
    # aiohttp would log a traceback for every scrap of bad HTTP that a network sends.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    app = build_app(feed, control, token, context.counts)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    asking: asyncio.Task[None] | None = None
    while not context.stopping:
        context.beat()
        feed.read()
        if feed.watched and (asking is None or asking.done()):
            asking = asyncio.create_task(control.refresh_status())
        await asyncio.sleep(ROUND_S)
    await runner.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))
