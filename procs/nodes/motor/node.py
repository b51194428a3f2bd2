"""The motor node. The wheels go to a latched stop first, then a manual order, then `wander`, then the path."""

import math
from collections.abc import Sequence

from config.run import RunSpec
from config.settings import Settings
from procs.nodes.motor.input_watchdog import InputWatchdog
from procs.nodes.motor.orders import REQUEST_NS, STOPPED, MotorOrderHandler
from procs.nodes.motor.path_follower import PathFollower
from procs.nodes.motor.recovery import leading_edge, obstruction_at
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from procs.nodes.motor.velocity_filter import VelocityFilter, in_the_way
from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND, to_ns
from protocol.geometry import compose
from protocol.messages.system import Facts
from protocol.node import Abort, Node, Notice, Output, Outputs

STATUS_NS = 250 * MILLISECOND
MISWIRED = (
    "the lidar sees the robot go another way than it is told to: lidar.yaw_deg, lidar.upside_down or a motor's"
    " direction is wrong. Run `tandemnav calibrate`"
)


class MotorNode(Node):
    subscribes = (
        m.LidarScan,
        m.Order,
        m.Pose2D,
        m.PathMessage,
        m.VelocityRequest,
        m.SonarRange,
        m.Battery,
        m.AppliedVelocity,
    )
    tick_ns = to_ns(TICK_S)

    def __init__(self, settings: Settings, scan_matched: bool = True) -> None:
        """Unless poses are `scan_matched`, they are not waited for, and they say nothing about slipping."""
        super().__init__()
        self._scan_matched = scan_matched
        self._drivetrain = VelocityFilter(settings)
        self._freshness = InputWatchdog(settings.motor.sensor_timeout, needs_pose=scan_matched)
        self._desk, self._pilot = MotorOrderHandler(self._drivetrain), PathFollower(self._drivetrain, settings.motor)
        self._request, self._request_until_ns = m.VelocityRequest(), 0
        self._status, self._status_due_ns = m.MotorStatus(), 0
        self._miswired = False

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        if checkpoint is not None:
            self._desk.restore(checkpoint)

    def start(self, now_ns: int) -> Outputs:
        return [m.Velocity(), *self._desk.answers()]

    def stop(self, now_ns: int) -> Outputs:
        return [m.Velocity()]

    def facts(self) -> Facts:
        traction = self._drivetrain.traction
        return {
            "stopped": self._desk.stopped,
            "reason": self._status.reason,
            "speed_share": round(self._freshness.speed_share, 2),
            "speed_gain": round(traction.travel.gain, 2),
            "turn_gain": round(traction.turning.gain, 2),
        }

    def on_message(self, message: m.Message, now_ns: int) -> Outputs:
        if isinstance(message, m.AppliedVelocity):
            self._freshness.applied_ns = now_ns
            return ()
        drivetrain = self._drivetrain
        drivetrain.reckoning.advance(now_ns)
        match message:
            case m.LidarScan() if not self._freshness.accept(message, now_ns):
                self.counts["unusable_scans"] += 1
            case m.LidarScan():
                drivetrain.surroundings.add_scan(message)
                return self._look_again()
            case m.SonarRange():
                drivetrain.surroundings.add_sonar(message)
                return self._look_again()
            case m.Pose2D():
                return self._take_pose(message, now_ns)
            case m.PathMessage():
                self._pilot.take(message, now_ns)
            case m.VelocityRequest():
                self._request, self._request_until_ns = message, now_ns + REQUEST_NS
            case m.Battery():
                self._desk.battery = message.volts
            case m.Order():
                answers = self._desk.take(message, now_ns)
                if self._desk.stopped and isinstance(message.command, m.Stop):
                    drivetrain.halt()
                    return [m.Velocity(), *answers]
                return answers
        return ()

    def on_tick(self, now_ns: int) -> Outputs:
        drivetrain, freshness, desk = self._drivetrain, self._freshness, self._desk
        freshness.tick(now_ns)
        manual = desk.has_wheels(now_ns)
        reason = STOPPED if desk.stopped else freshness.objection(now_ns, by_hand=manual)
        by_path = not (manual or reason or now_ns < self._request_until_ns)
        if by_path and self._miswired and self._pilot.path.waypoints:
            # The gate is looking the wrong way. A person may still drive, to see what happens.
            drivetrain.halt()
            return m.Velocity(), Abort(MISWIRED)
        drivetrain.reckoning.advance(now_ns)
        wanted, outputs = desk.step(reason) if manual else (STILL, [])
        if by_path:
            wanted = self._pilot.step(now_ns)
        elif manual:
            self._pilot.interrupt()
        else:
            wanted = Twist(self._request.forward, self._request.left, self._request.turn)
        if reason and drivetrain.command != STILL and not desk.stopped:
            self.counts["stale_stops"] += 1
            drivetrain.traction.start_afresh()
        was_free = drivetrain.obstacle is None
        drivetrain.drive(STILL if reason else wanted, freshness.speed_share, freshness.lateness)
        if was_free and drivetrain.obstacle is not None:
            self.counts["gate_stops"] += 1
        found, self._pilot.found = self._pilot.found, []
        # A board's own exact move runs at its own speed, so it is passed on only when nothing slows it.
        as_requested = not (manual or by_path) and math.dist(drivetrain.command, wanted) < 1e-6
        exact_move = (self._request.distance, self._request.angle) if as_requested else ()
        return [
            m.Velocity(*drivetrain.command, *exact_move),
            *outputs,
            *found,
            *self._report(now_ns, reason, manual, by_path),
        ]

    def _look_again(self) -> Outputs:
        """The gate acts on new ranges at once, not at the next tick."""
        if not self._drivetrain.look_again(self._freshness.lateness):
            return ()
        if self._drivetrain.obstacle is not None:
            self.counts["gate_stops"] += 1
        return (m.Velocity(*self._drivetrain.command),)

    def _take_pose(self, pose: m.Pose2D, now_ns: int) -> Outputs:
        drivetrain = self._drivetrain
        self._freshness.pose = pose
        drivetrain.reckoning.correct(pose)
        if not self._scan_matched or pose.state in (m.Tracking.WARMING_UP, m.Tracking.LOST):
            return ()
        drivetrain.traction.observe(pose.time_ns / SECOND, drivetrain.reckoning.trail_at(pose.time_ns), pose.transform)
        was_miswired, self._miswired = self._miswired, drivetrain.traction.is_miswired
        if self._miswired:
            return (Notice(MISWIRED, warning=True),) if not was_miswired and self._desk.has_wheels(now_ns) else ()
        if not drivetrain.traction.take_stuck():
            return ()
        self.counts["stuck"] += 1
        if self._desk.motion is not None:
            self._desk.motion.give_up("stuck on something that the lidar cannot see")
        elif not self._desk.has_wheels(now_ns):
            self._pilot.get_unstuck()
        return (obstruction_at(drivetrain, leading_edge(drivetrain)),)

    def _report(self, now_ns: int, reason: str, manual: bool, by_path: bool) -> list[Output]:
        drivetrain, pilot, last = self._drivetrain, self._pilot, self._status
        progress, blocked_at = pilot.progress, None
        if by_path:
            reason = pilot.reason
        elif drivetrain.obstacle is not None:
            reason, progress = in_the_way(drivetrain.obstacle), progress if manual else m.PathProgress.BLOCKED
        news = (pilot.path.id, progress, reason, self._desk.stopped, manual)
        if now_ns < self._status_due_ns and news == (
            last.path_id,
            last.progress,
            last.reason,
            last.stopped,
            last.manual,
        ):
            return []
        if (
            obstacle := pilot.obstacle if by_path else drivetrain.obstacle
        ) is not None and progress is m.PathProgress.BLOCKED:
            blocked_at = compose(drivetrain.reckoning.pose, (obstacle.real, obstacle.imag, 0.0))[:2]
        self._status = m.MotorStatus(*news, drivetrain.surroundings.clear_ahead(), blocked_at)
        self._status_due_ns = now_ns + STATUS_NS
        return [self._status]


def build(spec: RunSpec) -> MotorNode:
    return MotorNode(spec.settings, scan_matched=spec.mission != "wander")
