"""Patrol: places and rooms in turn, with a wait at each. One that cannot be reached is skipped."""

from msgspec.structs import replace

from procs.nodes.planner.jobs.job import PlannerJob, Steps
from procs.nodes.planner.jobs.task import Cause, OrderResult
from procs.nodes.planner.search.astar import SearchFailure
from protocol.messages import GoalType, MissionGoal, MissionState, Patrol
from protocol.node import Notice

_PATIENCE = 15.0  # s for a blocked way to open: the next round will try again
_REST_AFTER_FAILED_ROUND = 60.0  # s, for an endless patrol that has reached nothing
_RECHECK_PERIOD = 900.0  # s between tries of a way in which the robot has touched something again


class PatrolJob(PlannerJob):
    state = MissionState.PATROLLING

    def run(self) -> Steps[OrderResult]:
        order = self.task.command
        assert isinstance(order, Patrol)
        stops, failures_in_a_row = len(order.places), 0
        skipped, recheck_at = list(self.task.skipped or [0] * stops), [0.0] * stops
        while not order.rounds or self.task.progress < order.rounds * stops:
            lap, stop = divmod(self.task.progress, stops)
            name, of = order.places[stop], f" of {order.rounds}" if order.rounds else ""
            self.detail = f"driving to {name}, round {lap + 1}{of}{_skips(order, skipped)}"
            look = self.world.clock >= recheck_at[stop]
            if failure := (yield from self._visit(name, look)):
                if look and failure == SearchFailure.HAZARD:
                    recheck_at[stop] = self.world.clock + _RECHECK_PERIOD
                skipped[stop], failures_in_a_row = skipped[stop] + 1, failures_in_a_row + 1
                self.context.counts["stops_skipped"] += 1
                self.context.outputs.append(Notice(f"the patrol skips {name}: {failure}", warning=True))
                is_futile = not order.rounds and failures_in_a_row % stops == 0
                yield from self.stand(_REST_AFTER_FAILED_ROUND if is_futile else 0, f"skipped {name}: {failure}")
            else:
                failures_in_a_row = 0
                yield from self.stand(order.wait, f"waiting at {name}")
            self.task = replace(self.task, progress=self.task.progress + 1, skipped=tuple(skipped))

        visited = self.task.progress - sum(skipped)
        detail = f"made {visited} of {self.task.progress} stops{_skips(order, skipped)}"
        if not visited:
            return self.failed(f"no path: {detail}", Cause.NO_PATH, visited=0, skipped=sum(skipped))
        return self.done(detail, visited=visited, skipped=sum(skipped))

    def _visit(self, name: str, look: bool) -> Steps[str]:
        if (place := self.context.notes.destination(name)) is None:
            return "no place or room has that name now"
        patience = min(_PATIENCE, self.world.settings.planner.patience)
        return (yield from self.go_to(MissionGoal(GoalType.USER, place.x, place.y, place.theta), patience, look))


def _skips(order: Patrol, skipped: list[int]) -> str:
    names = dict.fromkeys(name for name, times in zip(order.places, skipped, strict=True) if times)
    return f"; skipped {', '.join(names)}" if names else ""
