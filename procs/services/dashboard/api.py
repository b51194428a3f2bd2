"""The paths of the HTTP API that look at the robot or give it orders. `routes.py` lists them."""

import asyncio

from aiohttp import web

from procs.runtime.monitor.headline import cautions, headline
from procs.runtime.monitor.picture import map_picture
from procs.services.dashboard import schemas
from procs.services.dashboard.control import SupervisorClient, in_thread
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.notes import find_note
from procs.services.dashboard.rasters import cover_progress
from procs.services.dashboard.replies import Refusal, outcome, reply
from protocol import messages as m
from protocol.errors import InputError, TandemError
from protocol.messages.orders import name_key

HOME_NAMES = ("home", "dock", "charger")  # the planner knows what these mean, even if no place has the name


class Api:
    def __init__(self, feed: Feed, control: SupervisorClient) -> None:
        self._feed, self._control = feed, control
        self._drawing = asyncio.Lock()

    async def health(self, _: None) -> web.Response:
        processes = (await self._control.read_status())["processes"]
        states = {name: row["state"] for name, row in processes.items()}
        watch = await self._feed.read_with_heartbeats()
        news, motor = headline(watch), watch.fresh(m.MotorStatus)
        mission, battery = watch.last(m.MissionStatus), watch.last(m.Battery)
        health = schemas.Health(
            ok=all(state == "running" for state in states.values()),
            slam_healthy=watch.slam_healthy,
            odom_calibrated=watch.odom_calibrated,
            stopped=news.stopped,
            tracking=watch.odom.state if watch.odom else None,
            mission=mission.state if mission else None,
            activity=news.title,
            reason=news.reason,
            battery=battery.volts if battery else None,
            battery_low=battery.low if battery else False,
            clear_ahead=motor.clear_ahead if motor else None,
            processes=states,
            fault=motor is not None and motor.fault,
            trapped=motor is not None and motor.trapped,
            resting=watch.resting,
            warnings=cautions(watch),
        )
        return reply(health)

    async def pose(self, _: None) -> web.Response:
        watch = self._feed.read()
        if watch.pose is None or watch.odom is None:
            reason = headline(await self._feed.read_with_heartbeats()).reason
            raise TandemError(f"the robot does not know where it is: {reason}")
        return reply(schemas.PoseReply(*watch.pose, "map" if watch.maps else "odom", watch.odom.state))

    async def picture(self, _: None) -> web.Response:
        async with self._drawing:
            watch = self._feed.read()
            if not watch.mirror.cells.size:
                raise TandemError("there is no map yet" if watch.maps else "a wandering robot makes no map")
            return web.Response(body=await in_thread(map_picture(watch)), content_type="image/png")

    async def coverage(self, _: None) -> web.Response:
        return reply(cover_progress(self._feed.read().last(m.Coverage)))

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

    async def patrol(self, job: schemas.PatrolRequest) -> web.Response:
        places = tuple(self._target(name, "places") for name in job.places)
        return outcome(await self._control.order(m.Patrol(places, job.rounds, job.dwell), job.wait))

    async def cover(self, job: schemas.CoverRequest) -> web.Response:
        watch = self._feed.read()
        known: list[m.Room | m.Zone] = [*watch.rooms, *watch.notes.zones]
        areas = tuple(find_note(known, name, "areas").name for name in job.areas)
        return outcome(await self._control.order(m.Cover(areas), job.wait))

    async def follow(self, job: schemas.FollowRequest) -> web.Response:
        return outcome(await self._control.order(m.Follow(job.points, job.theta), job.wait))

    async def restart(self, body: schemas.Restart) -> web.Response:
        try:
            await self._control.restart(body.process)
        except InputError as error:
            raise Refusal(400, str(error), "process") from None
        return reply(schemas.Outcome(True, m.OrderState.DONE, f"{body.process} is running again"))

    def _visit(self, goal: schemas.Goal) -> m.Visit:
        if (goal.x, goal.y, goal.theta) != (None, None, None):
            raise Refusal(400, "give either a place or x and y", "place")
        return m.Visit(self._target(goal.place or "", "place"))

    def _target(self, name: str, field: str) -> str:
        """The stored name of a place, a room or the dock."""
        watch = self._feed.read()
        dock = [watch.notes.dock] if watch.notes.dock else []
        known: list[m.Place | m.Room] = [*watch.notes.places, *watch.rooms, *dock]
        return name if name_key(name) in HOME_NAMES else find_note(known, name, field).name


def _goto(goal: schemas.Goal) -> m.Goto:
    if goal.x is None or goal.y is None:
        raise Refusal(400, "is missing; give x and y, or a place", "x" if goal.x is None else "y")
    return m.Goto(goal.x, goal.y, goal.theta)
