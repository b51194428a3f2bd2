"""One live run, from the first fork to the last exit."""

import contextlib
import os
import signal
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import zmq

from procs.runtime.disk import DiskReservation
from procs.runtime.ending import RunEnding
from procs.runtime.live.fork_server import allow_profiling
from procs.runtime.live.logs import open_log
from procs.runtime.live.supervisor_channel import LogLine
from procs.runtime.orders import OrderDispatcher
from procs.runtime.report import OnNotice, OnProgress, Outcome, Result
from procs.runtime.spool import spools_for
from procs.services.supervisor import systemd
from procs.services.supervisor.control import Caller, ControlServer, Request
from procs.services.supervisor.launch import LaunchSpec, robot_plan
from procs.services.supervisor.managed_process import ManagedProcess, ProcessState
from procs.services.supervisor.manager import ProcessManager
from procs.services.supervisor.motor_watchdog import MotorWatchdog
from procs.services.supervisor.status import RunStatus
from procs.services.supervisor.terminal import Terminal
from procs.table import LAST, process_named
from protocol import messages as m
from protocol.address import Address
from protocol.bus import Publisher, Subscriber, poll
from protocol.config.run import RunSpec
from protocol.errors import TandemError

# The loop's longest wait is a little more than the time between uart's keepalives, so that those do the waking.
STEP_MS, BRISK_STEP_MS = 125, 5  # the second while a process exits or restarts
RESTING_STEP_MS = 400
PROGRESS_S, SAMPLE_S = 0.5, 5.0  # between reports of progress, and between readings of CPU time
SAVE_ATTEMPTS = 3
_HEARD = (m.MissionStatus, m.MotorStatus, m.OrderStatus, m.Pose2D, m.MapCorrection)


def run_live(spec: RunSpec, on_progress: OnProgress, on_notice: OnNotice, plan: LaunchSpec | None = None) -> Result:
    """Runs in this process until the mission, the duration, `down`, a signal or a fault ends it."""
    plan, address = plan or robot_plan(spec), Address.of(spec.name)
    counts: Counter[str] = Counter()
    allow_profiling()
    with contextlib.ExitStack() as closed_last, contextlib.ExitStack() as stack:
        control = stack.enter_context(contextlib.closing(ControlServer(address, counts)))
        if spec.settings.supervisor.record and "recorder" in plan.names:
            fast = [name for name in plan.names if process_named(name).half == "fast"]
            stack.enter_context(spools_for(address.folder, fast))
        manager = stack.enter_context(contextlib.closing(ProcessManager(spec, plan, address)))
        # Its thread comes after the fork servers, which only a process with no threads can fork.
        terminal = closed_last.enter_context(contextlib.closing(Terminal(on_progress, on_notice, counts)))
        guests = [name for name in plan.names if process_named(name).guest]
        address.announce([name for name in ("supervisor", *plan.names) if name not in guests], guests)
        run = stack.enter_context(contextlib.closing(_Run(spec, plan, control, manager, terminal, counts)))
        stack.enter_context(terminal.catching_signals(run.interrupt))
        return run.run()


class _Run:
    def __init__(
        self,
        spec: RunSpec,
        plan: LaunchSpec,
        control: ControlServer,
        manager: ProcessManager,
        terminal: Terminal,
        counts: Counter[str],
    ) -> None:
        self._terminal, self._reserved_space = terminal, DiskReservation(spec.path)
        self._spec, self._plan, self._control, self._manager, self._counts = spec, plan, control, manager, counts
        self._address, self._log = Address.of(spec.name), open_log(spec.path, "supervisor")
        self._publisher = Publisher(self._address, "supervisor", counts)
        self._subscriber = Subscriber(self._address, _HEARD, counts)
        self._remote_beats = Subscriber(self._address, [m.Heartbeat], counts, {"link"} & set(plan.names))
        self._own_end, self._supervision = RunEnding(spec), m.Supervision()
        self._orders = OrderDispatcher(self._publisher.publish, spec.settings.base.driver != "none")
        uart = manager.children.get("uart")
        self._motor_watchdog = MotorWatchdog(spec, self._address, uart, counts, self._log) if uart else None
        self._status = RunStatus(spec, manager, counts)
        self._awaiting_restart: list[tuple[ManagedProcess, int, Caller]] = []
        self._awaiting_end: list[Caller] = []
        self._ending: tuple[Outcome, str, int] | None = None
        self._began_at = time.monotonic()
        self._progress_due = self._sample_due = 0.0

    def run(self) -> Result:
        self._log.info("starting", pid=os.getpid(), processes=self._plan.names)
        self._manager.start(own=False)
        self._control.listen()
        try:
            self._step_until(lambda: self._ending or not self._manager.not_ready())
            if not self._ending:
                self._go()
            self._step_until(lambda: self._ending)
        finally:
            ended_at = time.monotonic()
            self._end("failed", "the supervisor failed", 1)
            self._shut_down()
        assert self._ending is not None
        ready_at, (outcome, reason, exit_status) = self._status.ready_at or ended_at, self._ending
        self._log.info("ended", outcome=outcome, reason=reason)
        mission, processes = self._status.latest.get(m.MissionStatus), self._status.processes()
        self._control.release()
        folder = "" if "player" in processes else self._spec.folder  # a replay's is only for scratch
        for caller in self._awaiting_end:
            caller.answer({"outcome": outcome, "reason": reason, "folder": folder})
        return Result(outcome, reason, exit_status, mission, ended_at - ready_at, ready_at - self._began_at, processes)

    def interrupt(self, number: int, _: object) -> None:
        self._end("interrupted", "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)

    def close(self) -> None:
        for each in (self._publisher, self._subscriber, self._remote_beats):
            each.close()

    def _end(self, outcome: Outcome, reason: str, exit_status: int = 0) -> None:
        self._ending, self._status.is_ending = self._ending or (outcome, reason, exit_status), True

    def _go(self) -> None:
        if self._motor_watchdog:
            self._motor_watchdog.arm()
        for child in self._manager.children.values():
            child.go()
        self._status.ready_at, self._progress_due = time.monotonic(), 0.0
        self._manager.start(own=True)
        self._log.info("ready", startup_s=round(self._status.ready_at - self._began_at, 3))
        systemd.notify("READY=1")

    def _shut_down(self) -> None:
        systemd.notify("STOPPING=1")
        self._reserved_space.close()
        self._orders.fail_all("the robot is shutting down")
        self._manager.sample()
        children = self._manager.children
        stages = [[each for name, each in children.items() if process_named(name).stop_stage == n] for n in range(LAST)]
        for stage in (*stages, list(children.values())) if self._status.ready_at else (list(children.values()),):
            self._stop(stage)
            if self._motor_watchdog:
                self._motor_watchdog.close()

    def _stop(self, stage: list[ManagedProcess]) -> None:
        savers = [
            child for child in stage if process_named(child.name).saves and child.state is not ProcessState.STOPPED
        ]
        savers = [child for child in savers if self._status.ready_at and child.state is not ProcessState.FAILED]
        for child in stage:
            if child not in savers and child.state is not ProcessState.FAILED:
                child.stop()
        for child in savers:
            self._save(child)
        self._step_until(lambda: all(child.handle is None for child in stage))

    def _save(self, child: ManagedProcess) -> None:
        for _ in range(SAVE_ATTEMPTS):
            self._step_until(lambda: child.state in (ProcessState.RUNNING, ProcessState.FAILED))
            if child.state is ProcessState.FAILED:
                break
            child.stop()
            self._step_until(lambda: child.handle is None)
            if child.ended_cleanly:
                return
            child.stop(again=True)
        child.stop()
        self._fail(f"{child.name} could not save the run's files; see logs/{child.name}.jsonl", 1)

    def _fail(self, reason: str, exit_status: int) -> None:
        """The first failure is the one reported, even if it comes during an orderly end."""
        if self._ending is None or self._ending[2] == 0:
            self._ending, self._status.is_ending = ("failed", reason, exit_status), True

    def _step_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._step()

    def _step(self) -> None:
        readable = self._wait()
        for name, event in self._manager.step(readable):
            if isinstance(event, LogLine):
                self._notice(name, event)
            elif event.exit_status:
                self._fail(event.reason, event.exit_status)
            else:
                self._end("done", event.reason)
        if self._motor_watchdog:
            self._motor_watchdog.step()
        if self._subscriber.socket in readable:
            for _, envelope in self._subscriber.drain():
                self._status.hear(envelope)
                self._hear(envelope.body)
        for request, caller in self._control.requests(readable):
            try:
                self._serve(request, caller)
            except TandemError as error:
                caller.refuse(error)
        self._report_ended_processes()
        self._orders.step()
        self._answer_restarts()
        self._keep_time(time.monotonic())

    def _wait(self) -> dict[Any, int]:
        """Routine messages wait for the next step, since waking for each would take three times the CPU."""
        bus, callers, channels = self._subscriber.socket, self._control.descriptors(), self._manager.descriptors()
        urgent = [(each, zmq.POLLIN) for each in (*callers, *([bus] if self._orders.waiting else []))]
        urgent += [(each, zmq.POLLIN if is_urgent else zmq.POLLERR) for each, is_urgent in channels.items()]
        rests = any(child.is_resting for child in self._manager.children.values()) and not self._orders.waiting
        poll(urgent, BRISK_STEP_MS if self._manager.is_changing() else RESTING_STEP_MS if rests else STEP_MS)
        return dict(poll([(each, zmq.POLLIN) for each in (bus, *callers, *channels)], 0))

    def _report_ended_processes(self) -> None:
        down = tuple(self._manager.not_ready()) if self._status.ready_at else ()
        if down != self._supervision.down:
            self._supervision = m.Supervision(down)
            self._publisher.publish(self._supervision)

    def _keep_time(self, now: float) -> None:
        if self._status.ready_at and self._spec.duration and now - self._status.ready_at >= self._spec.duration:
            self._end("duration", f"{self._spec.duration:g} s have passed")
        if now >= self._sample_due:
            self._sample_due = now + SAMPLE_S
            self._status.sample_resources()
        if now >= self._progress_due:
            self._progress_due = now + PROGRESS_S
            if self._status.ready_at:
                systemd.notify("WATCHDOG=1")
            self._publisher.greet()
            if "motor" in self._manager.children:
                self._publisher.publish(self._supervision)
                if self._own_end.order and self._status.ready_at and not self._ending:
                    self._publisher.publish(self._own_end.order)
            self._status.beat(self._publisher.sent, (each.body for _, each in self._remote_beats.drain()))
            if not self._ending:
                self._terminal.progress(self._status.progress())

    def _notice(self, name: str, line: LogLine) -> None:
        (self._log.warning if line.warning else self._log.info)(line.text, child=name)
        self._terminal.notice(name, line.text, line.warning)

    def _hear(self, message: m.Message) -> None:
        if isinstance(message, m.OrderStatus):
            self._orders.hear(message)
        self._own_end.hear(message)
        if self._own_end.outcome and not self._plan.refusal:
            outcome, reason = self._own_end.outcome
            self._end(outcome, reason, int(outcome == "failed"))

    def _serve(self, request: Request, caller: Caller) -> None:
        if request.request == "status":
            caller.answer(self._status.report())
        elif request.request == "down":
            self._end("down", "asked by `down`")
            self._awaiting_end.append(caller)
        elif request.request == "order":
            refusal = "the robot is shutting down" if self._ending else self._plan.refusal
            order = self._orders.take(request.command, caller, refusal)
            if not isinstance(order.command, m.Teleop):
                self._log.info("order", id=order.id, kind=type(order.command).__name__)
        elif self._ending:
            raise TandemError("the robot is shutting down")
        elif request.request in ("velocity", "grid"):
            self._publisher.publish(
                m.VelocityRequest(*request.velocity) if request.request == "velocity" else m.GridRequest()
            )
            caller.answer({})
        else:
            child = self._manager.restart(request.process)
            self._log.info("restart asked for", child=child.name)
            self._awaiting_restart.append((child, child.restarts, caller))

    def _answer_restarts(self) -> None:
        for child, restarts, caller in self._awaiting_restart:
            if child.restarts > restarts and child.state is ProcessState.RUNNING:
                caller.answer({"pid": child.pid})
            elif self._ending:
                caller.refuse(TandemError(f"the robot is shutting down: {self._ending[1]}"))
        self._awaiting_restart = [entry for entry in self._awaiting_restart if entry[2].connection]
