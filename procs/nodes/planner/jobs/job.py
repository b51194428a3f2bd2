"""The interface of a job, and what all jobs share."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Generator, Hashable
from dataclasses import dataclass, field
from typing import TypeVar

from bridges.formats.site.cover_progress import CoverProgress
from procs.nodes.planner.exploration.ledger import Ledger
from procs.nodes.planner.jobs.follow_path import FollowPath
from procs.nodes.planner.jobs.task import Cause, OrderResult, Task
from procs.nodes.planner.navigation.navigate_to_pose import NavigateToPose
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.notes import NoteKeeper
from procs.nodes.planner.rooms.tracker import RoomTracker
from protocol import messages as m
from protocol.geometry import Point, wrap
from protocol.node import Output

_GOAL_TOLERANCE = 0.04  # m
_AT_GOAL = 0.1  # m: an arrival farther off says so

Result = TypeVar("Result")
Steps = Generator[None, None, Result]  # yields once for each tick


@dataclass
class JobContext:
    """What jobs work with, and what they leave for the node and for later jobs."""

    world: WorldModel
    notes: NoteKeeper
    rooms: RoomTracker
    ledger: Ledger
    counts: Counter[str]
    start: Point | None = None  # where this run began
    battery: m.Battery | None = None
    explored: bool = False
    frontiers: tuple[Point, ...] = ()
    unreachable: tuple[Point, ...] = ()  # the openings that exploring could not pass
    cover: CoverProgress | None = None  # of a cover that has not finished
    outputs: list[Output] = field(default_factory=list)  # for the node to pass on

    def set_start(self, start: Point | None) -> None:
        self.start = start

    def on_battery(self, battery: m.Battery) -> None:
        self.battery = battery

    def keep_cover(self, progress: CoverProgress | None) -> None:
        self.cover = progress

    def show_exploring(self, explored: bool, unreachable: tuple[Point, ...], frontiers: tuple[Point, ...] = ()) -> None:
        self.explored, self.unreachable, self.frontiers = explored, unreachable, frontiers

    @property
    def openings(self) -> tuple[Point, ...]:
        return self.unreachable if self.explored else ()

    @property
    def home(self) -> Point | None:
        """None until the robot is in a map."""
        return (dock.x, dock.y) if self.start and (dock := self.notes.dock) else self.start

    @property
    def battery_low(self) -> bool:
        return self.battery is not None and self.battery.low

    @property
    def charging(self) -> bool:
        return self.battery is not None and self.battery.charging


class PlannerJob(ABC):
    """One kind of work. `run` does it, and yields whenever it has to wait for the next tick.

    It is not resumed while the robot is paused, stopped or lost. After a restart it begins again from `task`, so that
    is where it keeps its progress.
    """

    state = m.MissionState.GOING
    detail = ""  # what it is doing, in words
    request: m.BaseRequest | None = None

    def __init__(self, context: JobContext, task: Task) -> None:
        self.context, self.world, self.task = context, context.world, task
        self.journey: NavigateToPose | FollowPath | None = None

    @abstractmethod
    def run(self) -> Steps[OrderResult | Task]:
        """Ends with the order's result, or with the task that takes the order over."""

    def save(self) -> None:  # noqa: B027 - most jobs have nothing to store
        """Called when it is held or ended, to store any progress that is not in `task`."""

    def set_out(self, journey: NavigateToPose | FollowPath | None) -> None:
        """Makes it the journey that a hold interrupts."""
        self.journey = journey

    def go_to(
        self, goal: m.MissionGoal, patience: float | None = None, look: bool = True, without: Collection[Hashable] = ()
    ) -> Steps[str]:
        """Returns why the journey failed, or nothing when it has arrived."""
        patience = self.world.settings.planner.patience if patience is None else patience
        journey = self.journey = NavigateToPose(self.world, goal, _GOAL_TOLERANCE, patience, look=look, without=without)
        while True:
            journey.step()
            if journey.arrived or journey.failure:
                return journey.failure
            yield

    def stand(self, seconds: float, reason: str) -> Steps[None]:
        """For one tick at least."""
        self.journey, until = None, self.world.clock + seconds
        while True:
            self.world.publisher.halt(reason)
            yield
            if self.world.clock >= until:
                return

    def arrived(self, goal: m.MissionGoal) -> OrderResult:
        x, y, theta = self.world.pose
        error = math.dist((x, y), (goal.x, goal.y))
        detail = "arrived" if error < _AT_GOAL else f"arrived as near as the robot fits, {error:.2f} m from the goal"
        turn = None if goal.theta is None else wrap(theta - goal.theta)
        return self.done(detail, x=x, y=y, theta=theta, error=error, heading_error=turn)

    def done(self, detail: str, **result: float | None) -> OrderResult:
        return OrderResult(self.task.order_id, True, detail, result)

    def failed(self, detail: str, cause: Cause = Cause.NO_PATH, **result: float | None) -> OrderResult:
        return OrderResult(self.task.order_id, False, detail, result, cause)
