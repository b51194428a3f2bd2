"""The motor's control period while the robot explores live, with no viewers and with five, one of them stalled.

The two conditions take turns within one run. The period is the time between the motor's velocity messages. The viewers
speak the page's protocol but draw nothing, since browsers run on other devices.
"""

import asyncio
import socket
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
import numpy as np
import psutil

from procs.services.dashboard.feed import WATCHED_FOR_NS
from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND
from tests.benchmarks.figure import Figure
from tests.support.dashboard import Web
from tests.support.live import live_run

TURN_S = 15
LIVELY_VIEWERS = 4
ASK = '{"next":true}'
HANDSHAKE = (
    b"GET /stream HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


async def lively_viewer(web, sizes):
    async with aiohttp.ClientSession(web.url) as session, session.ws_connect("/stream") as stream:
        while True:
            await stream.send_str(ASK)
            sizes.append(len(await stream.receive_str()))


async def stalled_viewer(web):
    """Worse than a frozen tab: it goes on asking for frames, and reads none."""
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        connection.connect(("127.0.0.1", web.port))
        connection.sendall(HANDSHAKE)
        while True:
            await asyncio.sleep(0.1)
            connection.sendall(bytes([0x81, 0x80 | len(ASK), 0, 0, 0, 0]) + ASK.encode())


async def take_turn(run, viewers):
    """The periods in milliseconds, and the dashboard's share of a core."""
    dashboard = psutil.Process(run.processes()["dashboard"]["pid"])
    tasks = [asyncio.create_task(viewer) for viewer in viewers]
    dashboard.cpu_percent()
    times, end = [], time.monotonic() + TURN_S
    with run.robot.subscribe(m.Velocity) as velocities:
        while time.monotonic() < end:
            await asyncio.sleep(1)
            times += [envelope.time_ns for _, envelope in velocities.drain()]
    assert not any(task.done() for task in tasks), "a viewer was cut off"
    return np.diff(times) / MILLISECOND, dashboard.cpu_percent()


def measure(quick):
    alone, watched, sizes = [], [], []
    with TemporaryDirectory() as scratch, live_run(Path(scratch) / "run", "up", "--sim", "office") as run:
        web = Web(run.robot.status()["dashboard"])
        run.next_message(m.GridUpdate)
        run.robot.order(m.Explore())
        for _ in range(1 if quick else 5):
            time.sleep(WATCHED_FOR_NS / SECOND + 0.5)
            alone.append(asyncio.run(take_turn(run, [])))
            viewers = [stalled_viewer(web), *(lively_viewer(web, sizes) for _ in range(LIVELY_VIEWERS))]
            watched.append(asyncio.run(take_turn(run, viewers)))
    before, after = (np.percentile(np.concatenate([each[0] for each in turns]), 99) for turns in (alone, watched))
    viewing_s = LIVELY_VIEWERS * TURN_S * len(watched)
    yield Figure("control period, 99th percentile, no viewers", before, "ms")
    yield Figure("control period, 99th percentile, five viewers", after, "ms")
    yield Figure("change in the 99th percentile", 100 * (after / before - 1), "%", at_most=10)
    yield Figure("dashboard's CPU, no viewers", alone[0][1], "%", note="of one core, before the first has come")
    yield Figure("dashboard's CPU, five viewers", np.mean([cpu for _, cpu in watched]), "%", note="of one core")
    yield Figure("frames to each viewer that reads", len(sizes) / viewing_s, "1/s")
    yield Figure("traffic to each viewer that reads", sum(sizes) / viewing_s / 1000, "kB/s")
