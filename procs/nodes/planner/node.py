"""The planner node: messages in, one step of the mission on each tick, messages out."""

import math
from collections.abc import Sequence

from procs.nodes.planner.jobs.own_code import OwnCodeError, OwnController, OwnPlanner
from procs.nodes.planner.jobs.task import Cause
from procs.nodes.planner.mission import Mission
from procs.nodes.planner.navigation.active_localisation import ActiveLocalisation
from procs.nodes.planner.navigation.report import navigation_warnings
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.orders import PlannerOrderHandler
from procs.nodes.planner.storage import PlannerCheckpoint, PlannerStorage
from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND
from protocol.config.run import RunSpec
from protocol.geometry import Point
from protocol.messages.system import Facts
from protocol.node import Node, Notice, Output, Outputs
from protocol.note_edits import NOTE_EDITS

__all__ = ["PlannerCheckpoint", "PlannerNode", "build"]

_ASTRAY_LIMIT = 180.0  # s lost or not localised, after which a task fails
_MAX_LISTED = 200  # frontiers in a status
_MOTOR_SILENT_NS = 3 * SECOND  # three of its slowest reports, after which it is taken to hold the robot
_REQUEST_NS = 500 * MILLISECOND  # between repeats of a `BaseRequest`


class PlannerNode(Node):
    deferrable = (m.Pose2D, m.SyncedScan, m.MapCorrection, m.GridUpdate, m.MarkFrames, m.MotorStatus, m.Battery)
    subscribes = (*deferrable, m.Obstruction, m.Order)
    tick_ns = 100 * MILLISECOND

    def __init__(self, spec: RunSpec) -> None:
        super().__init__()
        settings = spec.settings
        self._controller = OwnController(settings) if settings.jobs.controller else None
        planner = OwnPlanner(settings) if settings.jobs.planner else None
        world = self.world = WorldModel(settings, planner, self._controller, in_saved_map=spec.saved_map is not None)

        must_explore = spec.mission == "explore"
        self.mission = Mission(world, must_explore, self.counts, shows_rooms=not (spec.lockstep and must_explore))
        self._context, self._orders = self.mission.context, PlannerOrderHandler(self.mission, world)
        self._storage = PlannerStorage(self._context, self.mission, self._orders)
        self._storage.load(spec)

        self._localisation: ActiveLocalisation | None = None
        self._astray_s, self._motor_ns = 0.0, math.inf
        self._has_news = True  # since the last full tick
        self._asked_ns = self._reported_ns = self._requested_ns = -SECOND
        self._status = m.MissionStatus(m.MissionState.IDLE)
        self._goal: m.MissionGoal | None = None
        self._rooms: m.RoomMap | None = None
        self._request: m.BaseRequest | None = None

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        if checkpoint is not None and not self._storage.restore(checkpoint):
            self.counts["unreadable_checkpoints"] += 1

    def start(self, now_ns: int) -> Outputs:
        self.world.publisher.start(now_ns)
        return self._publish(now_ns, None, held=True)

    def on_message(self, message: m.Message, now_ns: int) -> Outputs:
        world, was_localised = self.world, self.world.localised
        world.hear(message)
        match message:
            case m.MotorStatus():
                self._motor_ns = now_ns
            case m.MapCorrection():
                self._has_news |= message.localised != was_localised
            case m.GridUpdate():
                self._has_news |= not world.costmap.in_step or message.complete
            case m.Obstruction() if world.localised:
                self.counts["obstructions"] += 1
                self._has_news = True
            case m.Battery():
                return self._orders.on_battery(message)
            case m.Order():
                job, answers, self._has_news = self.mission.job, self._orders.take(message), True
                self._astray_s *= self.mission.job is job
                is_unpaused = self._status.state is m.MissionState.PAUSED and not self.mission.paused
                news = [
                    *world.publisher.due(now_ns),
                    *(self._report(self.mission.state, now_ns) if is_unpaused else ()),
                ]
                # Every copy of an edit writes the file, so that no answer says "saved" after a write that failed.
                edits = isinstance(message.command, NOTE_EDITS) and answers[-1].state is m.OrderState.DONE
                return [*news, *self._storage.changes(write_notes=edits), *answers]
        return ()

    def on_tick(self, now_ns: int) -> Outputs:
        world, context, motor = self.world, self._context, self.world.publisher.motor
        is_silent = now_ns - self._motor_ns > _MOTOR_SILENT_NS
        held = self.mission.paused or motor.held or motor.stopped or motor.manual or is_silent
        at_rest = self.mission.job is None
        world.advance(self.tick_ns / SECOND if at_rest or not (held or self._astray_s or not world.is_ready) else 0.0)
        if at_rest and context.start and not self._has_news and now_ns - self._reported_ns < SECOND:
            return ()
        self._has_news = False

        if context.start is None and world.is_ready:
            context.set_start(self._start_point())
        try:
            state = self._steer(held)
            context.outputs.extend(self._controller.steer(world, held) if self._controller else [])
        except OwnCodeError as error:
            self.mission.fail(str(error))
            self.mission.hold(str(error))
            context.outputs.extend([m.VelocityRequest(), Notice(str(error), warning=True)])
            state = None
        context.rooms.update(at_rest=self.mission.job is None and not motor.manual)
        return self._publish(now_ns, state, held)

    def stop(self, now_ns: int) -> Outputs:
        self.mission.hold("shutting down")
        return [*self._storage.changes(), *self.world.publisher.due(now_ns), *self._base_request(None, now_ns)]

    def facts(self) -> Facts:
        return {
            "mission": self._status.state.value,
            "mapped_m2": self._status.mapped_m2,
            "frontiers": len(self._context.frontiers),
            "unreachable_frontiers": len(self._context.unreachable),
            "rooms": len(self._rooms.rooms) if self._rooms else 0,
        }

    def warnings(self) -> Sequence[str]:
        return navigation_warnings(self.world, self._context.openings)

    def _start_point(self) -> Point:
        """A new map begins at the start. In a saved one that is odom's origin, unless that frame has broken."""
        if not self.world.in_saved_map:
            return 0.0, 0.0
        self.world.settle()
        x, y, _ = self.world.publisher.map_from_odom
        return (x, y) if self.world.planner.standing_room((x, y)) else self.world.position

    def _steer(self, held: bool) -> m.MissionState | None:
        """Returns the state to show when it is not the mission's own."""
        world, mission = self.world, self.mission
        at_rest = mission.job is None
        if mission.paused:
            mission.hold("paused")
            return m.MissionState.PAUSED
        if world.has_pose and world.odom.state is m.Tracking.LOST:
            mission.hold(reason := "the robot has lost track of its position")
            self._fail_if_long_astray(reason, held)
            return None
        if world.localised is False or (world.in_saved_map and not world.localised):
            self._localise(stand_still=at_rest or held or not world.has_pose)
            return None if at_rest and mission.state is not m.MissionState.IDLE else m.MissionState.LOCALISING
        if self._localisation:
            mission.hold("localised")
        self._astray_s, self._localisation = 0.0, None
        if self._context.start is None or not world.is_ready:
            mission.hold("waiting for the map")
        elif at_rest or not held:
            mission.step()
        return None

    def _localise(self, stand_still: bool) -> None:
        if stand_still or self._localisation is None:
            self.mission.hold("finding itself in the map")
        if not stand_still:
            self._localisation = self._localisation or ActiveLocalisation(self.world)
            self._localisation.step(self.tick_ns / SECOND)
            self._fail_if_long_astray("the robot could not find itself in the map; is it the right one?")

    def _fail_if_long_astray(self, reason: str, held: bool = False) -> None:
        self._astray_s = self._astray_s + (0.0 if held else self.tick_ns / SECOND) if self.mission.job else 0.0
        if self._astray_s > _ASTRAY_LIMIT:
            self.mission.fail(reason, Cause.NOT_LOCALISED)
            self._astray_s = 0.0

    def _publish(self, now_ns: int, state: m.MissionState | None, held: bool) -> list[Output]:
        context, job = self._context, self.mission.job
        answers = self._orders.collect()
        outputs = [*self._storage.changes(), *context.outputs, *answers, *self.world.publisher.due(now_ns)]
        context.outputs.clear()
        is_working = job is not None and state is None and not held and not self._astray_s
        outputs += self._base_request(job.request if job and is_working else None, now_ns)
        if not self.world.costmap.in_step and now_ns - self._asked_ns >= SECOND:
            self._asked_ns = now_ns
            outputs.append(m.GridRequest())
        if (journey := self.mission.journey) and journey.goal is not self._goal:
            self._goal = journey.goal
            outputs.append(self._goal)
        if context.rooms.map and context.rooms.map is not self._rooms:
            self._rooms = context.rooms.map
            outputs.append(self._rooms)
        return outputs + self._report(state or self.mission.state, now_ns)

    def _base_request(self, request: m.BaseRequest | None, now_ns: int) -> list[Output]:
        """Repeats a request while it holds, and withdraws it once."""
        if request == self._request and (request is None or now_ns - self._requested_ns < _REQUEST_NS):
            return []
        self._request, self._requested_ns = request, now_ns
        return [request or m.BaseRequest()]

    def _report(self, state: m.MissionState, now_ns: int) -> list[Output]:
        context, detail, last = self._context, self._detail(), self._status
        is_same = (state, detail, context.home) == (last.state, last.detail, last.home)
        if is_same and now_ns - self._reported_ns < SECOND:
            return []
        listed = context.frontiers[:_MAX_LISTED], context.unreachable[:_MAX_LISTED]
        self._status = m.MissionStatus(state, detail, round(self.world.costmap.floor_m2, 2), context.home, *listed)
        self._reported_ns = now_ns
        return [self._status] if state is last.state else [Notice(f"{state.value}: {detail}"), self._status]

    def _detail(self) -> str:
        job, path = self.mission.job, self.world.publisher.path
        if job is None and self.mission.state is not m.MissionState.IDLE:
            return self.mission.task.detail
        if job is None or not path.waypoints:
            return path.reason
        return "looking round to find itself in the map" if self._localisation else job.detail


def build(spec: RunSpec) -> PlannerNode:
    return PlannerNode(spec)
