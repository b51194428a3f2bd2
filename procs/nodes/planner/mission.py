"""The mission: what the robot is doing, and what it does next."""

import math
from collections import Counter
from enum import StrEnum

import msgspec

from procs.nodes.planner.astar import SearchFailure
from procs.nodes.planner.exploration.blacklist import Blacklist
from procs.nodes.planner.exploration.explorer import Explorer
from procs.nodes.planner.navigate_to_pose import NavigateToPose
from procs.nodes.planner.world_model import WorldModel
from protocol.geometry import Point, wrap
from protocol.messages import GoalType, MissionGoal, MissionState

_GOAL_TOLERANCE = 0.04
_EXIT_PATIENCE = 10.0


class Activity(StrEnum):
    REST = "rest"
    EXPLORE = "explore"
    GOTO = "goto"
    HOME = "home"


class Task(msgspec.Struct, frozen=True):
    """`outcome` and `detail` are what a rest shows, and what a way home will end in if it gets there."""

    activity: Activity = Activity.REST
    goal: MissionGoal | None = None
    order_id: str = ""
    outcome: MissionState = MissionState.IDLE
    detail: str = "waiting for orders"


class OrderResult(msgspec.Struct, frozen=True):
    """How an order ended."""

    order_id: str
    succeeded: bool
    detail: str
    result: dict[str, float | None] = {}


_STATES = {
    Activity.EXPLORE: MissionState.EXPLORING,
    Activity.GOTO: MissionState.GOING,
    Activity.HOME: MissionState.RETURNING,
}


class Mission:
    """Carries out one task at a time. With `must_explore`, the run exists to explore, and ends DONE or FAILED."""

    def __init__(self, situation: WorldModel, must_explore: bool, counts: Counter[str]) -> None:
        self._situation, self.must_explore, self._counts = situation, must_explore, counts
        self.task = Task(Activity.EXPLORE) if must_explore else Task()
        self.blacklist = Blacklist(situation.terrain)
        self.home: Point | None = None
        self.explored = False
        self.frontiers: tuple[Point, ...] = ()
        self.unreachable: tuple[Point, ...] = ()
        self.endings: list[OrderResult] = []
        self._explorer: Explorer | None = None
        self._journey: NavigateToPose | None = None
        self._exit: NavigateToPose | None = None

    @property
    def state(self) -> MissionState:
        return _STATES.get(self.task.activity, self.task.outcome)

    @property
    def journey(self) -> NavigateToPose | None:
        return self._exit or (self._explorer.journey if self._explorer else self._journey)

    def begin(self, task: Task, why_old_ended: str = "") -> None:
        if self.task.order_id and why_old_ended:
            self.endings.append(OrderResult(self.task.order_id, False, why_old_ended))
        self.task, self._explorer, self._journey, self.frontiers = task, None, None, ()
        self._exit, self._situation.leaving = None, ()

    def hold(self, reason: str) -> None:
        self._situation.pilot.halt(reason)
        if self.journey:
            self.journey.interrupt()

    def fail(self, reason: str) -> None:
        self._counts["tasks_failed"] += 1
        if self.task.order_id:
            self.endings.append(OrderResult(self.task.order_id, False, reason))
        self._move_on(MissionState.IDLE if self.task.order_id else MissionState.FAILED, reason, failed=True)

    def cancel(self, reason: str) -> None:
        self.begin(self._own_task() if self.must_explore else Task(), reason)

    def step(self, home: Point) -> None:
        if self.task.activity is not Activity.REST and self._leave_zones():
            return
        if self.task.activity is Activity.EXPLORE:
            self._explore(home)
        if self.task.activity in (Activity.GOTO, Activity.HOME):
            self._travel(self.task.goal or MissionGoal(GoalType.RETURN_HOME, *home))
        if self.task.activity is Activity.REST:
            self._situation.pilot.halt(self.task.detail)

    def _leave_zones(self) -> bool:
        """A zone drawn over the robot is left by the shortest way. True while that goes on."""
        situation, router = self._situation, self._situation.router
        if self._exit is None and situation.zones:
            situation.settle()
            if router.terrain.room_at(situation.position) > 0:
                return False
            room = router.terrain.clearance.copy()
            situation.leaving = situation.zones_at(situation.position, 2 * router.terrain.resolution)
            situation.settle()
            blocked = router.flood(situation.position, math.inf) is SearchFailure.START_BLOCKED
            if blocked or (outside := router.nearest_reached(room)) is None:
                self.fail("no path: there is no way out of the keep-out zone")
                return True
            self.hold("leaving a keep-out zone")
            self._exit = NavigateToPose(
                situation, MissionGoal(GoalType.USER, *outside), _GOAL_TOLERANCE, _EXIT_PATIENCE
            )
        if self._exit:
            self._exit.step()
            if self._exit.failure:
                self.fail(self._exit.failure)
            elif self._exit.arrived:
                self._exit, situation.leaving = None, ()
        return self._exit is not None

    def _explore(self, home: Point) -> None:
        explorer = self._explorer = self._explorer or Explorer(self._situation, self.blacklist, home, self._counts)
        explorer.step()
        self.frontiers, self.unreachable = explorer.frontiers, explorer.unreachable
        if not explorer.finished:
            return
        self.explored = True
        if explorer.failure:
            self.begin(Task(Activity.HOME, outcome=MissionState.FAILED, detail=f"exploring ended: {explorer.failure}"))
        else:
            left = f"; frontiers out of reach: {len(self.unreachable)}" if self.unreachable else ""
            detail = f"explored everything within reach{left}"
            self.begin(Task(Activity.HOME, outcome=MissionState.DONE, detail=detail))

    def _travel(self, goal: MissionGoal) -> None:
        situation, task = self._situation, self.task
        patience = situation.settings.planner.patience
        journey = self._journey or NavigateToPose(situation, goal, _GOAL_TOLERANCE, patience)
        self._journey = journey
        journey.step()
        if journey.failure:
            self.fail(journey.failure if task.goal else f"could not get home: {journey.failure}")
        elif journey.arrived:
            x, y, theta = situation.pose
            error = math.dist((x, y), (goal.x, goal.y))
            detail = "arrived" if error < 0.1 else f"arrived as near as the robot fits, {error:.2f} m from the goal"
            if task.order_id:
                turn = None if goal.theta is None else wrap(theta - goal.theta)
                result = {"x": x, "y": y, "theta": theta, "error": error, "heading_error": turn}
                self.endings.append(OrderResult(task.order_id, True, detail, result))
            self._move_on(task.outcome, detail if task.goal else task.detail)

    def _move_on(self, outcome: MissionState, detail: str, failed: bool = False) -> None:
        if not self.must_explore:
            self.begin(Task(outcome=outcome, detail=detail))
        elif self.task.activity is not Activity.GOTO:
            self.begin(Task(outcome=MissionState.FAILED if failed else outcome, detail=detail))
        else:
            self.begin(self._own_task())

    def _own_task(self) -> Task:
        """What a run that must explore goes back to after an order."""
        if self.explored:
            return Task(Activity.HOME, outcome=MissionState.DONE, detail="explored everything within reach")
        return Task(Activity.EXPLORE)
