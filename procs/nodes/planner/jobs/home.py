"""Going home: to the dock if one is set, and otherwise to where the run began."""

import math

from msgspec.structs import replace

from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import CALLED_HOME, LOW_BATTERY, Cause, OrderResult, Task
from protocol.config.devices import rows_of
from protocol.messages import BaseRequest, GoalType, MissionGoal, MissionState

NEAR_DOCK = 0.5  # m: a goal within this is a goal at the dock
_RUN_UP = 0.6  # m before the dock at which a base that docks by itself takes over, with room to find its beam
_DOCKING_TIME = 90.0  # s
_CHARGER_WAIT = 600.0  # s for charging to begin, which may take a person and a cable


class HomeJob(PlannerJob):
    state = MissionState.RETURNING

    def run(self) -> Steps[OrderResult | Task]:
        ending = yield from self._go_home()
        if not ending.succeeded or self.task.detail == CALLED_HOME:
            return ending
        return replace(ending, succeeded=self.task.outcome is not MissionState.FAILED, detail=self.task.detail)

    def _go_home(self) -> Steps[OrderResult]:
        context, dock = self.context, self.context.notes.dock
        assert context.home
        self.detail = f"driving {'to the dock' if dock else 'home'}: {self.task.detail}"
        goal = MissionGoal(GoalType.RETURN_HOME, *context.home, dock.theta if dock else None)
        if context.charging and math.dist(self.world.position, context.home) < NEAR_DOCK:
            return self.arrived(goal)

        base = rows_of("base").get(self.world.settings.base.driver)
        docks_itself = dock is not None and base is not None and base.docks
        if failure := (yield from self.go_to(self._before(goal) if docks_itself else goal)):
            return self.failed(f"could not get home: {failure}")

        if dock:
            self.request, until = BaseRequest(dock=True), self.world.clock + _DOCKING_TIME
            yield from self.stand(0, "docking")
            while docks_itself and not context.charging and self.world.clock < until:
                yield
            self.request = None
        if docks_itself and not context.charging:
            return self.failed("reached the dock, but the base has not begun to charge", Cause.NONE)
        return self.arrived(goal)

    def _before(self, dock: MissionGoal) -> MissionGoal:
        if dock.theta is None:
            return dock
        before = replace(dock, x=dock.x - _RUN_UP * math.cos(dock.theta), y=dock.y - _RUN_UP * math.sin(dock.theta))
        self.world.settle()
        return before if self.world.planner.standing_room((before.x, before.y)) else dock


class RechargeJob(HomeJob):
    """Goes home with a low battery, and hands the order back to the interrupted job once it is charged."""

    def run(self) -> Steps[OrderResult | Task]:
        context, world = self.context, self.world
        assert self.task.interrupted
        if not (ending := (yield from self._go_home())).succeeded:
            return self.failed(f"{LOW_BATTERY}; {ending.detail}", Cause.LOW_BATTERY)

        self.state = MissionState.IDLE
        give_up_at = world.clock + (_CHARGER_WAIT if context.notes.dock else 0.0)
        while not self._is_charged():
            if context.charging:
                give_up_at = world.clock + _CHARGER_WAIT
            elif world.clock >= give_up_at:
                return self.failed(f"{LOW_BATTERY}, so the robot went home", Cause.LOW_BATTERY)
            waiting = "charging" if context.charging else "waiting to be charged"
            later = "stays paused" if self.task.interrupted.paused else "goes on afterwards"
            yield from self.stand(1.0, f"{waiting}; the {self.task.interrupted.activity} {later}")
        return self.task.interrupted

    def _is_charged(self) -> bool:
        battery = self.context.battery
        if battery is None or battery.low:
            return False
        if battery.charge is None:
            return not battery.charging
        return battery.charge >= self.world.settings.jobs.resume_charge
