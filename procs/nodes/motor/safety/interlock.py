"""The one rule of when the wheels may turn."""

from typing import NamedTuple

from procs.nodes.motor.safety.input_watchdog import LOST, InputWatchdog
from procs.nodes.motor.safety.lidar_rest import RESTING, LidarRest
from procs.nodes.motor.safety.scan_health import ScanHealth
from protocol import messages as m
from protocol.clock import SECOND
from protocol.config.settings import Settings

STOPPED = "stopped by order; resume releases it"
UNSUPERVISED = "the supervisor has gone silent, so a stop might not get through"
BASE_SILENT = "the base is not answering"
HAZARD_SENSORS_SILENT = "the bumper, cliff or wheel-drop sensors named in [hazards] are not reporting"
LIFTED = "the robot is lifted, or a wheel has left the floor"

SUPERVISION_TIMEOUT_NS = 2 * SECOND  # four missed messages
BASE_HEALTH_TIMEOUT_NS = SECOND  # the same
HAZARDS_TIMEOUT_NS = SECOND // 2
SET_DOWN_NS = SECOND  # for the hands that put it down to let go


class Hold(NamedTuple):
    """Why the wheels must stand, if they must. It is a `fault` when something is broken, rather than starting.

    It `is_announced` to the user, unless the process that noticed it has done that.
    """

    reason: str = ""
    fault: bool = False
    is_announced: bool = False

    @property
    def stalls_job(self) -> bool:
        """A job that waits at its charger goes on waiting at rest, and the planner deals with being lost."""
        return self.reason not in ("", RESTING, LOST)


FREE = Hold()


class Interlock:
    """Gathers the evidence that driving needs. `check` names the first piece that is missing."""

    def __init__(self, settings: Settings, scan_matched: bool, supervised: bool) -> None:
        hazards = settings.hazards
        self.inputs = InputWatchdog(settings.motor.sensor_timeout, needs_pose=scan_matched)
        self.scans = ScanHealth()
        self._supervised = supervised
        self.rest = LidarRest(settings.motor.rest_after if scan_matched else 0.0)
        self._has_started = False
        self._has_hazard_sensors = bool(hazards.bumpers or hazards.cliffs or hazards.wheel_drop)
        self._base: m.BaseHealth | None = None
        self._base_ns = 0
        self._supervision_ns: int | None = None
        self._down: tuple[str, ...] = ()
        self._hazards_ns: int | None = None
        self._lifted_ns: int | None = None

    def hear(self, message: m.Message, now_ns: int) -> None:
        match message:
            case m.AppliedVelocity() | m.Pose2D():
                self.inputs.hear(message, now_ns)
            case m.Supervision():
                self._supervision_ns, self._down = now_ns, message.down
            case m.BaseHealth():
                self._base, self._base_ns = message, now_ns
            case m.Hazards():
                self._has_hazard_sensors, self._hazards_ns = True, now_ns
                self._lifted_ns = now_ns if message.lifted else self._lifted_ns
        self.rest.hear(message, now_ns)

    def check(self, now_ns: int, stopped: bool, by_hand: bool) -> Hold:
        """Called once a tick."""
        self.inputs.tick(now_ns, idle=self.rest.is_asleep)

        # No stop is latched.
        if stopped:
            return Hold(STOPPED)

        # Someone could still order a stop.
        if self._supervised and self._supervision_ns is None:
            return Hold("waiting for the supervisor")
        if self._supervised and not _is_recent(self._supervision_ns, now_ns, SUPERVISION_TIMEOUT_NS):
            return Hold(UNSUPERVISED, fault=True, is_announced=True)

        # Whatever has ended several processes at once may end more.
        if len(self._down) > 1:
            return Hold(f"{' and '.join(self._down)} are restarting", fault=True)

        # A resting robot's inputs are silent by design.
        if reason := self.rest.objection(now_ns, by_hand):
            return Hold(reason)

        # The base answers, its wheels follow their commands, and they are on the floor.
        if (hold := self._check_base(now_ns)).reason:
            return hold

        # Scans are informative, and they, the pose and the base's acknowledgements are fresh.
        if self.scans.fault:
            return Hold(self.scans.fault, fault=True, is_announced=True)
        if reason := self.inputs.objection(now_ns, by_hand):
            return Hold(reason, fault=self._has_started and reason != LOST)
        self._has_started = True

        # The sensors for what the lidar cannot see are reporting.
        if self._has_hazard_sensors and not _is_recent(self._hazards_ns, now_ns, HAZARDS_TIMEOUT_NS):
            return Hold(HAZARD_SENSORS_SILENT, fault=True)
        return FREE

    def _check_base(self, now_ns: int) -> Hold:
        base = self._base
        if base is not None and base.fault:
            return Hold(base.fault, fault=True)
        if base is not None and not (base.answering and _is_recent(self._base_ns, now_ns, BASE_HEALTH_TIMEOUT_NS)):
            return Hold("waiting for the base") if self.inputs.applied_ns is None else Hold(BASE_SILENT, fault=True)
        if _is_recent(self._lifted_ns, now_ns, SET_DOWN_NS):
            return Hold(LIFTED, fault=True, is_announced=True)
        return FREE


def _is_recent(time_ns: int | None, now_ns: int, timeout_ns: int) -> bool:
    return time_ns is not None and now_ns - time_ns <= timeout_ns
