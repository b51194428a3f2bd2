"""What each path of the HTTP API does. `routes.py` lists them."""

import asyncio

import numpy as np
from aiohttp import web

from bridges.formats.maps import OccupancyMap, map_png
from procs.services.dashboard import schemas
from procs.services.dashboard.control import SupervisorClient, in_thread
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.headline import headline
from procs.services.dashboard.notes import find_note
from procs.services.dashboard.replies import Refusal, outcome, reply
from protocol import messages as m
from protocol.errors import InputError, TandemError


class Api:
    def __init__(self, feed: Feed, control: SupervisorClient) -> None:
        self._feed, self._control = feed, control
        self._drawing = asyncio.Lock()

    async def health(self, _: None) -> web.Response:
        processes = (await self._control.read_status())["processes"]
        states = {name: row["state"] for name, row in processes.items()}
        watch = self._feed.read()
        news, pose, motor = headline(watch), watch.fresh(m.Pose2D), watch.fresh(m.MotorStatus)
        mission, battery = watch.last(m.MissionStatus), watch.last(m.Battery)
        health = schemas.Health(
            ok=all(state == "running" for state in states.values()),
            slam_healthy=watch.slam_healthy,
            odom_calibrated=watch.odom_calibrated,
            stopped=news.stopped,
            tracking=pose.state if pose else None,
            mission=mission.state if mission else None,
            activity=news.title,
            reason=news.reason,
            battery=battery.volts if battery else None,
            battery_low=battery.low if battery else False,
            clear_ahead=motor.clear_ahead if motor else None,
            processes=states,
        )
        return reply(health)

    async def pose(self, _: None) -> web.Response:
        watch = self._feed.read()
        pose, odom = watch.pose, watch.fresh(m.Pose2D)
        if pose is None or odom is None:
            raise TandemError(f"the robot does not know where it is: {headline(watch).reason}")
        return reply(schemas.Pose(*pose, "map" if watch.maps else "odom", odom.state))

    async def picture(self, _: None) -> web.Response:
        async with self._drawing:
            watch = self._feed.read()
            mirror = watch.tiles.mirror
            if not mirror.cells.size:
                raise TandemError("there is no map yet" if watch.maps else "a wandering robot makes no map")
            corner = mirror.column * mirror.resolution, mirror.row * mirror.resolution, 0.0
            grid = OccupancyMap(mirror.cells.copy(), mirror.resolution, corner)
            track = np.array([point for point in watch.track.points if point])
            return web.Response(body=await in_thread(lambda: map_png(grid, track)), content_type="image/png")

    async def order(self, command: m.Command) -> web.Response:
        return outcome(await self._control.order(command))

    async def motion(self, command: m.Drive | m.Move | m.Turn) -> web.Response:
        if problem := self._feed.watch.spec.settings.body.refusal(command):
            raise Refusal(400, problem, command.__struct_fields__[0])
        return outcome(await self._control.order(command), schemas.Motion)

    async def goal(self, goal: schemas.Goal) -> web.Response:
        command = self._visit(goal) if goal.place is not None else _goto(goal)
        return outcome(await self._control.order(command, goal.wait))

    async def home(self, journey: schemas.Journey) -> web.Response:
        return outcome(await self._control.order(m.Home(), journey.wait))

    async def restart(self, body: schemas.Restart) -> web.Response:
        try:
            await self._control.restart(body.process)
        except InputError as error:
            raise Refusal(400, str(error), "process") from None
        return reply(schemas.Outcome(True, m.OrderState.DONE, f"{body.process} is running again"))

    def _visit(self, goal: schemas.Goal) -> m.Visit:
        if (goal.x, goal.y, goal.theta) != (None, None, None):
            raise Refusal(400, "give either a place or x and y", "place")
        notes = self._feed.read().last(m.MapNotes) or m.MapNotes()
        return m.Visit(find_note(notes.places, goal.place or "", "place").name)


def _goto(goal: schemas.Goal) -> m.Goto:
    if goal.x is None or goal.y is None:
        raise Refusal(400, "is missing; give x and y, or a place", "x" if goal.x is None else "y")
    return m.Goto(goal.x, goal.y, goal.theta)
