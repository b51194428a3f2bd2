"""Going to a pose, a place or a room."""

from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import Cause, OrderResult
from protocol.messages import GoalType, MissionGoal, Visit


class GotoJob(PlannerJob):
    detail = "driving to the goal"

    def run(self) -> Steps[OrderResult]:
        goal, command, notes = self.task.goal, self.task.command, self.context.notes
        if goal is None:
            assert isinstance(command, Visit)
            if (place := notes.destination(command.place)) is None:
                return self.failed(notes.unknown_destination(command.place), Cause.UNKNOWN_PLACE)
            goal = MissionGoal(GoalType.USER, place.x, place.y, place.theta)
        failure = yield from self.go_to(goal)
        return self.failed(failure) if failure else self.arrived(goal)
