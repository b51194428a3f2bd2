"""Turns Home Assistant's commands into orders. Each waits in a thread, so a stop never queues behind another."""

import queue
import threading
from collections import Counter
from typing import NamedTuple

from procs.runtime.monitor.bus_state import BusState
from procs.services.home_assistant.link_delay import MAX_AGE_NS
from procs.services.home_assistant.requests import MqttRequest, parse_request
from procs.services.home_assistant.topics import MqttTopics
from protocol import messages as m
from protocol.client import Robot
from protocol.clock import now_ns
from protocol.errors import InputError, TandemError

MAX_QUEUED = 8
OWNER = "home_assistant"  # of the vacuum's stop
_HELD = "the robot is stopped; turn off Emergency stop, or press Resume on its page"
_STOPS = ("stop", "emergency_stop")
_RUNNING = {"cover": m.MissionState.COVERING, "explore": m.MissionState.EXPLORING, "patrol": m.MissionState.PATROLLING}


class _Queued(NamedTuple):
    request: MqttRequest
    arrived_ns: int
    stops_before: dict[str, int]


class Commands:
    """`last_outcome` says, in words, what became of the last command."""

    def __init__(self, robot: Robot, state: BusState, topics: MqttTopics, counts: Counter[str]) -> None:
        self.last_outcome = ""
        self._robot, self._state, self._topics, self._counts = robot, state, topics, counts
        self._stop_counts = dict.fromkeys(_STOPS, 0)
        self._stops: queue.Queue[_Queued] = queue.Queue(MAX_QUEUED)
        self._others: queue.Queue[_Queued] = queue.Queue(MAX_QUEUED)
        for waiting in (self._stops, self._others):
            threading.Thread(target=self._work, args=[waiting], daemon=True).start()

    def take(self, topic: str, payload: bytes, doubt: str) -> None:
        """A command about which there is a `doubt` is obeyed only if it halts the robot."""
        if not payload:  # as when a retained message is cleared
            return None
        try:
            request = parse_request(self._topics, topic, payload)
        except InputError as error:
            return self._drop("malformed_commands", str(error))
        if doubt and request.command not in (*_STOPS, "pause"):
            return self._drop("stale_commands", f"{request.command}: ignored, because {doubt}")
        if is_stop := request.command in _STOPS:
            self._stop_counts[request.command] += 1
        try:
            (self._stops if is_stop else self._others).put_nowait(_Queued(request, now_ns(), self._stop_counts.copy()))
        except queue.Full:
            self._drop("dropped_commands", f"{request.command}: ignored, because {MAX_QUEUED} commands are waiting")

    def _drop(self, count: str, outcome: str) -> None:
        self._counts[count] += 1
        self.last_outcome = outcome

    def _work(self, waiting: "queue.Queue[_Queued]") -> None:
        while queued := waiting.get():
            try:
                self.last_outcome = f"{queued.request.command}: {self._obey(queued) or 'done'}"
            except TandemError as error:
                self.last_outcome = f"{queued.request.command} failed: {error}"
            waiting.task_done()

    def _stop(self, word: str) -> str:
        """Both stops latch. The vacuum's also gives up the job, and the next one from Home Assistant releases it."""
        if word == "emergency_stop":
            return self._order(m.Stop())
        try:
            return self._order(m.Stop(by=OWNER))
        finally:
            self._robot.order(m.Cancel())

    def _obey(self, queued: _Queued) -> str:
        word = queued.request.command
        if word in _STOPS:
            return self._stop(word)
        if word == "pause":
            return self._order(m.Pause())
        self._stops.join()  # or it could overtake an earlier stop, and be cancelled by it
        if word == "resume":
            return self._move(m.Resume(), queued)

        status = self._robot.status()
        if status["motor"] and status["motor"]["stopped"]:
            self._move(m.Resume(only=OWNER), queued)
        elif word == "start":  # it goes on with a paused job, and does not begin a running one afresh
            mission = (status["mission"] or {}).get("state")
            if mission == m.MissionState.PAUSED:
                return self._move(m.Unpause(), queued)
            if mission == _RUNNING[self._state.spec.settings.home_assistant.start]:
                return f"already {mission}"
        return self._move(self._job(queued.request), queued)

    def _job(self, request: MqttRequest) -> m.Command:
        match self._state.spec.settings.home_assistant.start if request.command == "start" else request.command:
            case "return_to_base":
                return m.Home()
            case "explore":
                return m.Explore()
            case "cover":
                return m.Cover(request.areas)
            case "patrol":
                if not (places := request.places or tuple(place.name for place in self._state.notes.places)):
                    raise TandemError("there are no places to patrol; name some on the robot's page")
                return m.Patrol(places, request.rounds, request.dwell)
        return m.Visit(request.place) if request.place else m.Goto(request.x or 0.0, request.y or 0.0, request.theta)

    def _move(self, command: m.Command, queued: _Queued) -> str:
        self._robot.status()  # a frozen supervisor would keep an order, and obey it whenever it woke
        self._check_still_wanted(queued)
        try:
            return self._order(command)
        finally:
            for word in reversed(_STOPS):  # a later stop may have overtaken this order, so it is given again
                if queued.stops_before[word] != self._stop_counts[word]:
                    self._stop(word)

    def _check_still_wanted(self, queued: _Queued) -> None:
        if queued.stops_before != self._stop_counts:
            raise TandemError("a stop came after it")
        if now_ns() - queued.arrived_ns > MAX_AGE_NS:
            raise TandemError("the robot took too long to answer")

    def _order(self, command: m.Command) -> str:
        answer = self._robot.order(command, wait=False)
        if answer.state is m.OrderState.FAILED:
            raise TandemError(_HELD if answer.cause == "stopped" else answer.detail)
        return answer.detail
