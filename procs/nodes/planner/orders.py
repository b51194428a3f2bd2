"""Turns orders, and a low battery, into tasks."""

from msgspec.structs import replace

from procs.nodes.planner.mission import Activity, Mission, Task
from procs.nodes.planner.world_model import WorldModel
from protocol import messages as m
from protocol.messages.orders import name_key
from protocol.node import Notice, Outputs
from protocol.order_table import AnswerCache, answered_by

_REPLACED = "another order took its place"
_LOW_BATTERY = "the battery is low"
NOTE_EDITS = (m.Annotate, m.SetDock, m.Draw, m.EditRooms, m.ForgetHazards)


class PlannerOrderHandler:
    """Acts on each order once, and answers every copy of it."""

    def __init__(self, mission: Mission, situation: WorldModel) -> None:
        self._mission, self._situation = mission, situation
        self.notes = m.MapNotes()
        self.paused = False
        self.answers = AnswerCache()
        self._battery_low = False

    def annotate(self, notes: m.MapNotes) -> None:
        self.notes, self._situation.zones = notes, notes.zones
        self._situation.changes += 1

    def take(self, order: m.Order) -> list[m.OrderStatus]:
        if isinstance(order.command, m.Resume):
            self.paused = False
        if answered_by(order.command) != "planner":
            return []
        answer = self.answers.get(order.id) or self.answers.record(m.OrderStatus(order.id, *self._obey(order)))
        return [*self.collect(), answer]

    def collect(self) -> list[m.OrderStatus]:
        """The answers to orders that have ended since the last call."""
        endings, self._mission.endings = self._mission.endings, []
        states = {True: m.OrderState.DONE, False: m.OrderState.FAILED}
        return [
            self.answers.record(m.OrderStatus(end.order_id, states[end.succeeded], end.detail, end.result))
            for end in endings
        ]

    def on_battery(self, battery: m.Battery) -> Outputs:
        fell, self._battery_low = battery.low and not self._battery_low, battery.low
        mission = self._mission
        if not fell:
            return ()
        if mission.task.activity is not Activity.HOME:
            cut_short = mission.must_explore or mission.task.activity is Activity.EXPLORE
            outcome = m.MissionState.FAILED if cut_short else m.MissionState.IDLE
            mission.begin(Task(Activity.HOME, outcome=outcome, detail=_LOW_BATTERY), _LOW_BATTERY)
        return [Notice(f"{_LOW_BATTERY} ({battery.volts:.1f} V): going home", warning=True)]

    def _obey(self, order: m.Order) -> tuple[m.OrderState, str]:
        command, mission = order.command, self._mission
        if isinstance(command, NOTE_EDITS):
            return self._edit_notes(command)
        if isinstance(command, m.Pause):
            self.paused = True
            return m.OrderState.DONE, "paused"
        if isinstance(command, m.Cancel):
            return self._cancel()
        task = self._task_for(order)
        if isinstance(task, str):
            return m.OrderState.FAILED, task
        self.paused = False
        if task.activity is not Activity.EXPLORE:
            mission.begin(task, _REPLACED)
            return m.OrderState.ACCEPTED, "on its way"
        if mission.task.activity is not Activity.EXPLORE:
            mission.begin(task, _REPLACED)
            mission.explored, mission.blacklist.bans = False, ()
        return m.OrderState.DONE, "exploring"

    def _edit_notes(self, command: m.Command) -> tuple[m.OrderState, str]:
        match command:
            case m.Annotate(notes):
                edited, detail = replace(self.notes, zones=notes.zones, places=notes.places), "zones and places saved"
            case m.SetDock(dock):
                if dock and not self._situation.localised:
                    return m.OrderState.FAILED, "the robot has not found itself in the map, so the dock cannot be set"
                edited, detail = replace(self.notes, dock=dock), "dock saved" if dock else "dock removed"
            case m.Draw(strokes):
                edited, detail = replace(self.notes, strokes=strokes), "drawing saved"
            case m.EditRooms(rooms):
                edited, detail = replace(self.notes, rooms=rooms), "rooms saved"
            case _:
                self._situation.remember(())
                edited, detail = replace(self.notes, hazards=()), "hazards forgotten"
        self.annotate(edited)
        return m.OrderState.DONE, detail

    def _cancel(self) -> tuple[m.OrderState, str]:
        if not self._mission.task.order_id:
            return m.OrderState.DONE, "there was no goal to give up"
        if self._battery_low:
            return m.OrderState.FAILED, f"{_LOW_BATTERY}, so the robot keeps going home"
        self._mission.cancel("the goal was given up")
        return m.OrderState.DONE, "the goal is given up"

    def _task_for(self, order: m.Order) -> Task | str:
        """The task, or why it is refused."""
        command = order.command
        if self._situation.pilot.motor.stopped:
            return "the robot is stopped: resume first"
        if isinstance(command, m.Home):
            outcome = m.MissionState.DONE if self._mission.must_explore else m.MissionState.IDLE
            return Task(Activity.HOME, None, order.id, outcome, "called home")
        if self._battery_low:
            return _LOW_BATTERY
        target: m.Goto | m.Place | None = command if isinstance(command, m.Goto) else None
        if isinstance(command, m.Visit) and (target := self._place(command.place)) is None:
            names = ", ".join(place.name for place in self.notes.places) or "none"
            return f"no place is named {command.place!r}; the places are: {names}"
        if target is None:
            return Task(Activity.EXPLORE)
        if refusal := self._situation.refusal((target.x, target.y)):
            return refusal.value
        return Task(Activity.GOTO, m.MissionGoal(m.GoalType.USER, target.x, target.y, target.theta), order.id)

    def _place(self, name: str) -> m.Place | None:
        """The place of exactly that name, or else one that reads the same."""
        alike = [place for place in self.notes.places if name_key(place.name) == name_key(name)]
        return min(alike, key=lambda place: place.name != name, default=None)
