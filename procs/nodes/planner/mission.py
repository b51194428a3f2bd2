"""The mission: runs one job at a time, and decides what comes after it."""

from collections import Counter

from msgspec.structs import replace

from procs.nodes.planner.exploration.ledger import Ledger
from procs.nodes.planner.jobs.cover import CoverJob
from procs.nodes.planner.jobs.explore import ExploreJob
from procs.nodes.planner.jobs.follow import FollowJob
from procs.nodes.planner.jobs.follow_path import FollowPath
from procs.nodes.planner.jobs.goto import GotoJob
from procs.nodes.planner.jobs.home import HomeJob, RechargeJob
from procs.nodes.planner.jobs.job import JobContext, PlannerJob, Steps
from procs.nodes.planner.jobs.leave_zone import LeaveZoneJob, is_in_zone
from procs.nodes.planner.jobs.patrol import PatrolJob
from procs.nodes.planner.jobs.task import LOW_BATTERY, Activity, Cause, OrderResult, Task
from procs.nodes.planner.navigation.navigate_to_pose import NavigateToPose
from procs.nodes.planner.navigation.report import exploration_summary
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.notes import NoteKeeper
from procs.nodes.planner.rooms.tracker import RoomTracker
from protocol.geometry import Point
from protocol.messages import MissionState

JOBS: dict[Activity, type[PlannerJob]] = {
    Activity.EXPLORE: ExploreJob,
    Activity.GOTO: GotoJob,
    Activity.HOME: HomeJob,
    Activity.PATROL: PatrolJob,
    Activity.FOLLOW: FollowJob,
    Activity.COVER: CoverJob,
    Activity.RECHARGE: RechargeJob,
}
_OUTLAST_A_CHARGE = (Activity.PATROL, Activity.COVER)
_HOMEWARD = (Activity.HOME, Activity.RECHARGE)
_TRAPPED_TIME = 2.0  # s: a new order frees a trapped motor, and its status takes a moment to say so


class Mission:
    """With `must_explore`, the run exists to explore: it goes back to that after an order, and ends DONE or FAILED."""

    def __init__(
        self, situation: WorldModel, must_explore: bool, counts: Counter[str], shows_rooms: bool = False
    ) -> None:
        self._world, self.must_explore = situation, must_explore
        rooms = RoomTracker(situation, shows_rooms, mapping_afresh=must_explore and not situation.in_saved_map)
        self.context = JobContext(situation, NoteKeeper(situation, rooms), rooms, Ledger(situation.costmap), counts)
        self.endings: list[OrderResult] = []
        self._rest = Task()
        # The job and, over it, any way out of a zone.
        self._running: list[tuple[PlannerJob, Steps[OrderResult | Task]]] = []
        self._free_at, self.paused = 0.0, False
        self.begin(self._own_task())

    @property
    def task(self) -> Task:
        return self._running[0][0].task if self._running else self._rest

    @property
    def job(self) -> PlannerJob | None:
        """The one that has the wheels."""
        return self._running[-1][0] if self._running else None

    @property
    def state(self) -> MissionState:
        return self._running[0][0].state if self._running else self._rest.outcome

    @property
    def journey(self) -> NavigateToPose | FollowPath | None:
        return self.job.journey if self.job else None

    @property
    def is_homeward(self) -> bool:
        return self.task.activity in _HOMEWARD

    def begin(self, task: Task, why_old_ended: str = "", cause: Cause = Cause.CANCELLED) -> None:
        if self.task.order_id and why_old_ended:
            self.endings.append(OrderResult(self.task.order_id, False, why_old_ended, cause=cause))
        self.save()
        self._running, self._free_at = [], self._world.clock
        self.paused = task.paused and task.activity is not Activity.REST
        self.context.show_exploring(self.context.explored, self.context.unreachable)
        if task.activity is Activity.REST:
            self._rest = task
        else:
            self._start(JOBS[task.activity](self.context, task))

    def step(self, home: Point | None = None) -> None:
        """One tick of the job. `home` replaces the start as the place to return to; a dock comes before both."""
        world = self._world
        self.context.set_start(home or self.context.start)
        world.check_panes()
        if len(self._running) == 1 and is_in_zone(world):
            self.hold("leaving a keep-out zone")
            self._start(LeaveZoneJob(self.context, self.task))
        if not world.publisher.motor.trapped:
            self._free_at = world.clock
        elif self._running and world.clock > self._free_at + _TRAPPED_TIME:
            self.fail(world.publisher.motor.reason or "the robot is trapped", Cause.NO_PATH)
        if self._running:
            try:
                next(self._running[-1][1])
            except StopIteration as end:
                self._end(end.value)
        if not self._running:
            world.publisher.halt(self._rest.detail, pending=False)

    def pause(self) -> bool:
        """False if there is no job. The pause ends with the job."""
        self.paused = self.job is not None
        if self.paused:
            self.hold("paused")
        return self.paused

    def unpause(self) -> bool:
        was_paused, self.paused = self.paused, False
        if (later := self.task.interrupted) and later.paused:
            self.begin(replace(self.task, interrupted=replace(later, paused=False), paused=False))
        return was_paused or bool(later and later.paused)

    def hold(self, reason: str) -> None:
        if self._world.publisher.path.reason != reason:
            self.save()
        self._world.publisher.halt(reason, pending=False)
        if self.journey:
            self.journey.interrupt()

    def take_endings(self) -> list[OrderResult]:
        endings, self.endings = self.endings, []
        return endings

    def save(self) -> None:
        for job, _ in self._running:
            job.save()

    def fail(self, reason: str, cause: Cause = Cause.NONE) -> None:
        self._end(OrderResult(self.task.order_id, False, reason, cause=cause))

    def cancel(self, reason: str) -> None:
        """Gives the job up, with its progress. A low battery is still taken home."""
        task = self.task
        if task.activity is Activity.RECHARGE and self.context.battery_low:
            self.begin(self._low_battery_task(), reason)
        else:
            self.begin(self._own_task(), reason)
        if (task.interrupted or task).activity is Activity.COVER:
            self.context.keep_cover(None)
        self._world.publisher.halt(self.task.detail, pending=False)

    def go_charge(self) -> None:
        if self.task.activity in _OUTLAST_A_CHARGE:
            interrupted = replace(self.task, paused=self.paused)
            self.begin(Task(Activity.RECHARGE, None, self.task.order_id, detail=LOW_BATTERY, interrupted=interrupted))
        elif self.task.activity is Activity.RECHARGE:
            self.paused = False
        else:
            self.begin(self._low_battery_task(), LOW_BATTERY, Cause.LOW_BATTERY)

    def _start(self, job: PlannerJob) -> None:
        self._running.append((job, job.run()))

    def _end(self, ending: OrderResult | Task) -> None:
        task = self.task
        if isinstance(ending, Task):
            self.begin(ending)
            return
        if ending.succeeded and len(self._running) > 1:
            self._running.pop()
            return
        self.context.counts["tasks_failed"] += not ending.succeeded
        if task.order_id:
            self.endings.append(replace(ending, order_id=task.order_id))
        if self.must_explore and task.activity not in (Activity.EXPLORE, *_HOMEWARD):
            self.begin(self._own_task())
        elif ending.succeeded:
            self.begin(Task(outcome=task.outcome, detail=task.detail if self.is_homeward else ending.detail))
        else:
            was_ordered = task.order_id and not self.must_explore
            self.begin(Task(outcome=MissionState.IDLE if was_ordered else MissionState.FAILED, detail=ending.detail))

    def _own_task(self) -> Task:
        """What the run does when it has no order."""
        if not self.must_explore:
            return Task()
        if self.context.explored:
            return Task(Activity.HOME, outcome=MissionState.DONE, detail=exploration_summary(self.context.openings))
        return Task(Activity.EXPLORE)

    def _low_battery_task(self) -> Task:
        cut_short = self.must_explore or self.task.activity is Activity.EXPLORE
        return Task(Activity.HOME, outcome=MissionState.FAILED if cut_short else MissionState.IDLE, detail=LOW_BATTERY)
