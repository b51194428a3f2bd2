"""When a run ends by itself: with its mission, or with the job that it was started for."""

from procs.runtime.report import Outcome
from protocol import messages as m
from protocol.config.run import RunSpec

JOB_ID = "job"


class RunEnding:
    def __init__(self, spec: RunSpec) -> None:
        self._ends_with_mission = spec.mission != "up"
        self.order = m.Order(JOB_ID, spec.job) if spec.job else None  # to be repeated until the run ends
        self.outcome: tuple[Outcome, str] | None = None

    def hear(self, message: m.Message) -> None:
        if self.outcome is not None:
            return
        if isinstance(message, m.MissionStatus) and self._ends_with_mission:
            if message.state in (m.MissionState.DONE, m.MissionState.FAILED):
                self.outcome = "done" if message.state is m.MissionState.DONE else "failed", message.detail
        elif isinstance(message, m.OrderStatus) and message.id == JOB_ID and message.state is not m.OrderState.ACCEPTED:
            self.outcome = "done" if message.state is m.OrderState.DONE else "failed", message.detail
