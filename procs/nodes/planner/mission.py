"""The mission: runs one job at a time, and decides what comes after it."""

from msgspec.structs import replace

from procs.nodes.planner.jobs.cover import CoverJob
from procs.nodes.planner.jobs.explore import ExploreJob
from procs.nodes.planner.jobs.follow import FollowJob
from procs.nodes.planner.jobs.goto import GotoJob
from procs.nodes.planner.jobs.home import HomeJob, RechargeJob
from procs.nodes.planner.jobs.job import Job, JobContext, Steps
from procs.nodes.planner.jobs.leave_zone import LeaveZoneJob, is_in_zone
from procs.nodes.planner.jobs.patrol import PatrolJob
from procs.nodes.planner.jobs.task import LOW_BATTERY, Activity, Cause, OrderResult, Task
from procs.nodes.planner.report import exploration_summary
from protocol.messages import MissionState

JOBS: dict[Activity, type[Job]] = {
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

    def __init__(self, context: JobContext, must_explore: bool) -> None:
        self._context, self._world, self.must_explore = context, context.world, must_explore
        self.endings: list[OrderResult] = []
        self._rest = Task()
        self._running: list[tuple[Job, Steps[OrderResult | Task]]] = []  # the job and, over it, any way out of a zone
        self._free_at = 0.0
        self.begin(self._own_task())

    @property
    def task(self) -> Task:
        return self._running[0][0].task if self._running else self._rest

    @property
    def job(self) -> Job | None:
        """The one that has the wheels."""
        return self._running[-1][0] if self._running else None

    @property
    def state(self) -> MissionState:
        return self._running[0][0].state if self._running else self._rest.outcome

    @property
    def is_homeward(self) -> bool:
        return self.task.activity in _HOMEWARD

    def begin(self, task: Task, why_old_ended: str = "", cause: Cause = Cause.CANCELLED) -> None:
        if self.task.order_id and why_old_ended:
            self.endings.append(OrderResult(self.task.order_id, False, why_old_ended, cause=cause))
        self.save()
        self._running, self._free_at = [], self._world.clock
        self._context.frontiers, self._world.leaving = (), ()
        if task.activity is Activity.REST:
            self._rest = task
        else:
            self._start(JOBS[task.activity](self._context, task))

    def step(self) -> None:
        world = self._world
        if len(self._running) == 1 and is_in_zone(world):
            self.hold("leaving a keep-out zone")
            self._start(LeaveZoneJob(self._context, self.task))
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
            world.publisher.halt(self._rest.detail)

    def hold(self, reason: str) -> None:
        if self._world.publisher.path.reason != reason:
            self.save()
        self._world.publisher.halt(reason)
        if self.job and self.job.journey:
            self.job.journey.interrupt()

    def save(self) -> None:
        for job, _ in self._running:
            job.save()

    def fail(self, reason: str, cause: Cause = Cause.NONE) -> None:
        self._end(OrderResult(self.task.order_id, False, reason, cause=cause))

    def cancel(self, reason: str) -> None:
        """Gives the job up, with its progress. A low battery is still taken home."""
        task = self.task
        if task.activity is Activity.RECHARGE and self._context.battery_low:
            self.begin(self._low_battery_task(), reason)
        else:
            self.begin(self._own_task(), reason)
        if (task.interrupted or task).activity is Activity.COVER:
            self._context.cover = None
        self._world.publisher.halt(self.task.detail)

    def go_charge(self) -> None:
        if self.task.activity in _OUTLAST_A_CHARGE:
            self.begin(Task(Activity.RECHARGE, None, self.task.order_id, detail=LOW_BATTERY, interrupted=self.task))
        else:
            self.begin(self._low_battery_task(), LOW_BATTERY, Cause.LOW_BATTERY)

    def _start(self, job: Job) -> None:
        self._running.append((job, job.run()))

    def _end(self, ending: OrderResult | Task) -> None:
        task = self.task
        if isinstance(ending, Task):
            self.begin(ending)
            return
        if ending.succeeded and len(self._running) > 1:
            self._running.pop()
            return
        self._context.counts["tasks_failed"] += not ending.succeeded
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
        if self._context.explored:
            return Task(Activity.HOME, outcome=MissionState.DONE, detail=exploration_summary(self._context.openings))
        return Task(Activity.EXPLORE)

    def _low_battery_task(self) -> Task:
        cut_short = self.must_explore or self.task.activity is Activity.EXPLORE
        return Task(Activity.HOME, outcome=MissionState.FAILED if cut_short else MissionState.IDLE, detail=LOW_BATTERY)
