"""Turns orders, and a low battery, into tasks."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from procs.nodes.planner.jobs.follow import LONGEST_PATH, barrier_on
from procs.nodes.planner.jobs.follow_path import densified
from procs.nodes.planner.jobs.home import NEAR_DOCK
from procs.nodes.planner.jobs.task import CALLED_HOME, LOW_BATTERY, Activity, Cause, Task
from procs.nodes.planner.mission import Mission
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.notes import DOCK_NAMES
from protocol import messages as m
from protocol.errors import InputError
from protocol.geometry import Point, length_of
from protocol.messages.orders import name_key
from protocol.node import Notice, Outputs
from protocol.note_edits import NOTE_EDITS, edited
from protocol.order_table import MOTIONS, AnswerCache, FirstCopies, answered_by

_REPLACED = "another order took its place"
_AT_DOCK = 0.1  # m
_COPIES_AFTER_RESUME = 10  # of an order, that may come before the motor's status shows the resume


class _Refusal(InputError):
    def __init__(self, detail: str, cause: Cause = Cause.NONE) -> None:
        super().__init__(detail)
        self.cause = cause


class PlannerOrderHandler:
    """Acts on each order once, and answers every copy of it."""

    def __init__(self, mission: Mission, situation: WorldModel) -> None:
        self._mission, self._world = mission, situation
        self._context, self._notes = mission.context, mission.context.notes
        self.answers, self._copies, self._copies_to_wait = AnswerCache(), FirstCopies(), 0
        self._queue: list[m.Order] = []  # a job that came before a resume had shown, and what came after it

    def restore(self, answers: Sequence[m.OrderStatus]) -> None:
        self.answers = AnswerCache(answers)

    def annotate(self, notes: m.MapNotes) -> None:
        self._world.marks.adopt(notes)

    def take(self, order: m.Order) -> list[m.OrderStatus]:
        command = order.command
        if isinstance(command, m.Stop | m.Resume) and self._copies.is_first(order):
            self._queue, self._copies_to_wait = [], _COPIES_AFTER_RESUME * isinstance(command, m.Resume)
            if command == m.Resume():
                self._mission.unpause()
        if answered_by(command) != "planner":
            return []
        if isinstance(command, (*MOTIONS, m.Cancel, m.Pause, m.Unpause)):
            self._queue.append(order)
            is_early = isinstance(self._queue[0].command, MOTIONS) and self._world.publisher.motor.stopped
            if is_early and self._copies_to_wait:
                self._copies_to_wait -= 1
                return []
            while self._queue:
                self._answer(self._queue.pop(0))
        return [*self.collect(), self._answer(order)]

    def collect(self) -> list[m.OrderStatus]:
        """The answers to orders that have ended since the last call."""
        states = {True: m.OrderState.DONE, False: m.OrderState.FAILED}
        return [
            self.answers.record(m.OrderStatus(it.order_id, states[it.succeeded], it.detail, it.result, it.cause.value))
            for it in self._mission.take_endings()
        ]

    def on_battery(self, battery: m.Battery) -> Outputs:
        """A battery that falls low sends the robot home, unless it is being charged where it stands."""
        context = self._context
        was_flat = context.battery_low and not context.charging
        was_flat |= context.battery is None and self._mission.task.detail == LOW_BATTERY  # before a restart
        context.on_battery(battery)
        if was_flat or not battery.low or (battery.charging and self._mission.job is None):
            return ()
        if self._mission.is_homeward and battery.charging:
            return ()
        if self._mission.paused or not self._mission.is_homeward:
            self._mission.go_charge()
        where = "to the dock" if self._notes.dock else "home"
        return [Notice(f"{LOW_BATTERY} ({battery.volts:.1f} V): going {where}", warning=True)]

    def _answer(self, order: m.Order) -> m.OrderStatus:
        try:
            return self.answers.get(order.id) or self.answers.record(m.OrderStatus(order.id, *self._obey(order)))
        except InputError as error:
            cause = error.cause.value if isinstance(error, _Refusal) else ""
            return self.answers.record(m.OrderStatus(order.id, m.OrderState.FAILED, str(error), cause=cause))

    def _obey(self, order: m.Order) -> tuple[m.OrderState, str]:
        command = order.command
        dock = command.add.dock if isinstance(command, m.EditNotes) else getattr(command, "dock", None)
        if dock and not self._world.localised:
            raise _Refusal("the robot has not found itself in the map, so the dock cannot be set", Cause.NOT_LOCALISED)
        if isinstance(command, NOTE_EDITS):
            notes, detail = edited(self._notes.notes, command)
            self.annotate(notes)
            return m.OrderState.DONE, detail
        if isinstance(command, m.Pause):
            return m.OrderState.DONE, "paused" if self._mission.pause() else "there is no job to pause"
        if isinstance(command, m.Unpause):
            return m.OrderState.DONE, "the pause has ended" if self._mission.unpause() else "nothing was paused"
        if isinstance(command, m.Cancel):
            return m.OrderState.DONE, self._cancel()

        if self._world.publisher.motor.stopped:
            raise _Refusal("the robot is stopped: resume first", Cause.STOPPED)
        task = self._way_home() if self._leads_home(command) else self._task_for(command)
        if isinstance(command, m.Explore):
            return self._explore(order.id if command.wait else "")
        self._mission.begin(replace(task, order_id=order.id), _REPLACED)
        return m.OrderState.ACCEPTED, "on its way"

    def _explore(self, order_id: str) -> tuple[m.OrderState, str]:
        is_new = self._mission.task.activity is not Activity.EXPLORE
        if is_new:
            self._context.show_exploring(False, ())
            self._context.ledger.restore()
        self._mission.unpause()
        if is_new or order_id:
            self._mission.begin(Task(Activity.EXPLORE, order_id=order_id), _REPLACED)
        return m.OrderState.ACCEPTED if order_id else m.OrderState.DONE, "exploring"

    def _cancel(self) -> str:
        mission = self._mission
        if mission.job is None or (mission.must_explore and not mission.task.order_id):
            return "there was no goal to give up"
        if self._context.battery_low and mission.task.activity is Activity.HOME:
            raise _Refusal(f"{LOW_BATTERY}, so the robot keeps going home", Cause.LOW_BATTERY)
        what = "goal" if mission.task.activity in (Activity.GOTO, Activity.HOME) else "job"
        mission.cancel(f"the {what} was given up")
        return f"the {what} is given up"

    def _leads_home(self, command: m.Command) -> bool:
        """Whether it is `Home`, or a goal at the dock. One near home counts too, if it would be refused otherwise."""
        target = self._notes.place(command.place) if isinstance(command, m.Visit) else command
        if isinstance(command, m.Visit) and target is None:
            return name_key(command.place) == "home" and bool(self._notes.unknown_destination(command.place))
        if not isinstance(target, m.Goto | m.Place) or (home := self._dock_or_home()) is None:
            return isinstance(command, m.Home)
        distance = math.dist((target.x, target.y), home)
        if self._context.battery_low:
            return distance < NEAR_DOCK or (isinstance(target, m.Place) and name_key(target.name) in DOCK_NAMES)
        if self._notes.dock is None or distance >= NEAR_DOCK:
            return False
        return distance < _AT_DOCK or self._world.refusal((target.x, target.y)) is not None

    def _dock_or_home(self) -> Point | None:
        return (dock.x, dock.y) if (dock := self._notes.dock) else self._context.home

    def _way_home(self) -> Task:
        outcome = m.MissionState.DONE if self._mission.must_explore else m.MissionState.IDLE
        return Task(Activity.HOME, outcome=outcome, detail=CALLED_HOME)

    def _task_for(self, command: m.Command) -> Task:
        if self._context.battery_low:
            raise _Refusal(LOW_BATTERY, Cause.LOW_BATTERY)
        match command:
            case m.Goto():
                return self._goto(command)
            case m.Visit(name):
                self._require_names(self._notes.unknown_destination, [name])
                return self._goto(place) if (place := self._notes.place(name)) else Task(Activity.GOTO, command=command)
            case m.Patrol(names):
                self._require_names(self._notes.unknown_destination, names)
                return Task(Activity.PATROL, command=command)
            case m.Cover(names):
                self._require_names(self._notes.unknown_area, names)
                return Task(Activity.COVER, command=command)
            case m.Follow():
                return self._follow(command)
        assert isinstance(command, m.Explore)
        return Task(Activity.EXPLORE)

    def _goto(self, target: m.Goto | m.Place) -> Task:
        if refusal := self._world.refusal((target.x, target.y)):
            raise _Refusal(refusal.value, Cause.NO_PATH)
        return Task(Activity.GOTO, m.MissionGoal(m.GoalType.USER, target.x, target.y, target.theta))

    def _follow(self, command: m.Follow) -> Task:
        corners = np.array(command.points)
        if (length := length_of(corners)) > LONGEST_PATH:
            raise _Refusal(f"the path is {length:.0f} m long, and the limit is {LONGEST_PATH:.0f} m; is it in metres?")
        doubtful = {mark.id for mark in self._world.marks.doubtful(self._world.clock)}
        if barrier := barrier_on(self._world, densified(corners), doubtful):
            raise _Refusal(barrier, Cause.NO_PATH)
        return Task(Activity.FOLLOW, command=command)

    def _require_names(self, why_unknown: Callable[[str], str], names: Sequence[str]) -> None:
        for name in names:
            if reason := why_unknown(name):
                raise _Refusal(reason, Cause.UNKNOWN_PLACE)
