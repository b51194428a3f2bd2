"""Exploring until no frontier is left, and then going home."""

from procs.nodes.planner.exploration.explorer import Explorer
from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import Activity, Task
from procs.nodes.planner.navigation.report import exploration_summary
from protocol.messages import MissionState


class ExploreJob(PlannerJob):
    state, detail = MissionState.EXPLORING, "driving to a frontier"

    def run(self) -> Steps[Task]:
        if failure := (yield from explore(self)):
            outcome, detail = MissionState.FAILED, f"exploring ended: {failure}"
        else:
            outcome, detail = MissionState.DONE, exploration_summary(self.context.openings)
        return Task(Activity.HOME, None, self.task.order_id, outcome, detail)


def explore(job: PlannerJob) -> Steps[str]:
    """Returns why exploring was cut short, or nothing."""
    context = job.context
    explorer = Explorer(job.world, context.ledger, context.start or job.world.position, context.counts)
    while True:
        explorer.step()
        job.set_out(explorer.journey)
        context.show_exploring(explorer.finished, explorer.openings, () if explorer.finished else explorer.frontiers)
        if explorer.finished:
            return explorer.failure
        yield
