"""The motor node. The wheels go to the interlock first, then a manual order, then a velocity request, then the path."""

import math
from collections.abc import Sequence

from procs.nodes.motor.arbiter import Arbiter
from procs.nodes.motor.perception.mover_tracker import MoverTracker
from procs.nodes.motor.safety.interlock import Hold, Interlock
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.follower_modes import RECOVERING, Mode
from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import Incident, IncidentMonitor
from procs.nodes.motor.sources.orders import MotorOrderHandler
from procs.nodes.motor.sources.path_follower import PathFollower
from procs.nodes.motor.sources.requests import RequestSource
from procs.nodes.motor.status_reporter import MotorReporter
from procs.nodes.motor.twist import STILL, TICK_S
from protocol import messages as m
from protocol.clock import SECOND, to_ns
from protocol.config.run import RunSpec
from protocol.config.settings import Settings
from protocol.messages.system import Facts
from protocol.node import Abort, Node, Notice, Output, Outputs
from protocol.order_table import MOTIONS, FirstCopies

TICK_NS, RESTING_TICK_NS = to_ns(TICK_S), SECOND
UNCHANGED = 1e-6  # m/s and rad/s
MISWIRED = (
    "the lidar sees the robot go another way than it is told to: lidar.yaw_deg, lidar.upside_down or a motor's"
    " direction is wrong. Run `tandemnav calibrate`"
)
_URGENT = (m.LidarScan, m.Order, m.PathMessage, m.VelocityRequest, m.SonarRange, m.Hazards, m.MapNotes)
_CAN_WAIT = (m.Pose2D, m.AppliedVelocity, m.BaseHealth, m.Battery, m.Supervision, m.MapCorrection, m.MissionStatus)


class MotorNode(Node):
    subscribes = (*_URGENT, *_CAN_WAIT)
    deferrable = _CAN_WAIT
    tick_ns = TICK_NS

    def __init__(self, settings: Settings, scan_matched: bool = True, supervised: bool = False) -> None:
        """Unless poses are `scan_matched`, they are not waited for, and they say nothing about slipping.

        A `supervised` robot stands when the supervisor is silent.
        """
        super().__init__()
        self._scan_matched = scan_matched
        self._interlock, self._filter = Interlock(settings, scan_matched, supervised), VelocityFilter(settings)
        self._tracker, self._give_way = MoverTracker(), GiveWay(settings, self._filter)
        self._incidents = IncidentMonitor(self._filter, self._tracker)
        self._orders, self._copies = MotorOrderHandler(self._filter, self._interlock.scans), FirstCopies()
        self._requests = RequestSource(self._give_way)
        self._follower = PathFollower(self._filter, settings.motor, self._give_way)
        self._arbiter = Arbiter(self._orders, self._requests, self._follower)
        self._reporter = MotorReporter(self._filter, self._follower, self._give_way, self._incidents)
        self._hold, self._miswired = Hold(), False

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        if checkpoint is not None:
            self._orders.restore(checkpoint)

    def start(self, now_ns: int) -> Outputs:
        return [m.Velocity(), m.LidarDemand(), *self._orders.answers()]

    def stop(self, now_ns: int) -> Outputs:
        return [m.Velocity()]

    def facts(self) -> Facts:
        response = self._filter.response
        return {
            "stopped": self._orders.stopped,
            "reason": self._reporter.last.reason,
            "speed_share": round(self._interlock.inputs.speed_share, 2),
            "speed_gain": round(response.travel.gain, 2),
            "turn_gain": round(response.turning.gain, 2),
        }

    def warnings(self) -> Sequence[str]:
        return self._incidents.warnings(self._filter.zones.map_from_odom)

    def on_message(self, message: m.Message, now_ns: int) -> Outputs:
        if isinstance(message, m.LidarScan | m.Pose2D | m.Hazards | m.SonarRange | m.Order):
            self._filter.predictor.advance(now_ns)
        self._interlock.hear(message, now_ns)
        match message:
            case m.LidarScan():
                return self._on_scan(message, now_ns)
            case m.Pose2D():
                return self._on_pose(message, now_ns)
            case m.Hazards():
                return self._on_hazards(message, now_ns)
            case m.SonarRange():
                self._filter.obstacles.add_sonar(message)
                return self._look_again()
            case m.PathMessage():
                self._follower.take(message, now_ns)
                return self._wake(now_ns) if self._follower.wants(now_ns) and not self._is_given_up else ()
            case m.VelocityRequest():
                self._requests.take(message, now_ns)
                return self._wake(now_ns)
            case m.MissionStatus():
                return () if self._interlock.rest.is_parked or self._is_given_up else self._wake(now_ns)
            case m.MapCorrection() | m.MapNotes():
                self._filter.zones.hear(message)
            case m.Battery():
                self._orders.on_battery(message)
            case m.Order():
                return self._on_order(message, now_ns)
        return ()

    def on_tick(self, now_ns: int) -> Outputs:
        wheels, interlock, follower, give_way = self._filter, self._interlock, self._follower, self._give_way
        wheels.predictor.advance(now_ns)
        outputs: list[Output] = []
        if interlock.rest.falls_due(now_ns):
            self.tick_ns = RESTING_TICK_NS
            outputs.append(m.LidarDemand(wanted=False))

        # Whose turn is it, and may the wheels turn at all?
        owner = self._arbiter.choose(now_ns)
        by_hand, by_request, by_path = owner is self._orders, owner is self._requests, owner is follower
        outputs += self._take_hold(interlock.check(now_ns, self._orders.stopped, by_hand))
        hold = self._hold.reason
        if by_path and not hold and self._miswired and follower.path.waypoints:
            # The gate is looking the wrong way. A person may still drive, to see what happens.
            wheels.halt()
            return m.Velocity(), Abort(MISWIRED)

        # What do they want? Barriers and walkers bind all but a person.
        is_autonomous = not by_hand and owner.wants(now_ns)
        wheels.survey_zones(binding=is_autonomous, trusts_path=by_path and follower.mode not in RECOVERING)
        give_way.update(self._tracker.movers(now_ns) if is_autonomous else ())
        wanted, said = owner.step(now_ns, hold)

        # Let through as much of that as is safe.
        was_free, limit = wheels.refusal is None, give_way.speed_limit
        wheels.drive(STILL if hold else wanted, interlock.inputs.speed_share, interlock.inputs.lateness, limit)
        if was_free and wheels.refusal:
            self.counts["gate_stops"] += 1

        # A board's own exact move runs at its own speed, so it is passed on only when nothing slows it.
        as_requested = by_request and not hold and math.dist(wheels.command, wanted) < UNCHANGED
        exact_move = (self._requests.request.distance, self._requests.request.angle) if as_requested else ()
        outputs += (
            *said,
            *self._incidents.confirmed(now_ns),
            *self._reporter.report(by_hand, by_path, self._hold, now_ns),
        )
        return [m.Velocity(*wheels.command, *exact_move), *outputs]

    @property
    def _is_given_up(self) -> bool:
        """Whether nothing but an order can set the robot going again."""
        return self._orders.stopped or self._follower.mode is Mode.TRAPPED

    def _wake(self, now_ns: int) -> list[Output]:
        self.tick_ns = TICK_NS
        return [m.LidarDemand()] if self._interlock.rest.keep_awake(now_ns) else []

    def _take_hold(self, hold: Hold) -> list[Output]:
        before, self._hold = self._hold, hold
        self._arbiter.hold(bool(hold.reason))
        if hold.reason and self._filter.command != STILL:
            self.counts["stale_stops"] += 1
            self._filter.response.start_afresh()
        if hold.fault:
            self._incidents.excuse()
        is_news = hold.is_announced and hold != before
        return [Notice(f"the wheels are held: {hold.reason}", warning=True)] if is_news else []

    def _halt(self) -> list[Output]:
        """Stops the wheels now. The next tick says why."""
        if self._filter.command == STILL:
            return []
        self._filter.halt()
        self._filter.response.start_afresh()
        return [m.Velocity()]

    def _look_again(self) -> list[Output]:
        """The filter acts on news at once, not at the next tick."""
        if not self._filter.look_again(self._interlock.inputs.lateness):
            return []
        if self._filter.refusal:
            self.counts["gate_stops"] += 1
        return [m.Velocity(*self._filter.command)]

    def _on_order(self, order: m.Order, now_ns: int) -> Outputs:
        command, outputs = order.command, self._orders.take(order, now_ns)
        if self._copies.is_first(order) and isinstance(command, (*MOTIONS, m.Hint)):
            outputs += self._wake(now_ns)
            if not isinstance(command, m.Hint):
                self._follower.release()
        if not isinstance(command, m.Stop | m.Resume):
            return outputs
        # A tick of its own, so that the wheels and the status have changed before the answer is heard.
        if self._orders.stopped:
            self._halt()
        return [*self.on_tick(now_ns), *outputs]

    def _on_scan(self, scan: m.LidarScan, now_ns: int) -> Outputs:
        interlock = self._interlock
        if not interlock.inputs.accept(scan, now_ns):
            self.counts["unusable_scans"] += 1
            return ()
        was_blind = interlock.scans.is_blind
        believed = interlock.scans.accept(scan, self._filter.predictor.trail_at(scan.time_ns), interlock.rest.is_asleep)
        saved = [self._orders.checkpoint()] if interlock.scans.is_blind != was_blind else []
        if not believed:
            self.counts["blind_scans"] += 1
            return [*self._halt(), *saved]
        self._filter.obstacles.add_scan(scan)
        self._tracker.expect(scan)
        return [*self._look_again(), *saved]

    def _on_hazards(self, hazards: m.Hazards, now_ns: int) -> Outputs:
        wheels = self._filter
        # The wheels roll on for a moment after the gate has stopped them.
        contacts = wheels.hazards.update(hazards, wheels.last_motion if wheels.predictor.is_moving else STILL)
        if hazards.lifted:
            wheels.track.clear()
            self._follower.release()
            return [*self._halt(), *self._wake(now_ns)]
        if not contacts:
            return ()
        outputs = self._halt()
        for contact in filter(wheels.hazards.drove_into, contacts):
            self._on_incident(self._incidents.from_contact(contact), now_ns)
        return [*outputs, *self._incidents.confirmed(now_ns)]

    def _on_pose(self, pose: m.Pose2D, now_ns: int) -> Outputs:
        wheels, owner = self._filter, self._arbiter.owner
        wheels.predictor.correct(pose)
        if pose.state in (m.Tracking.WARMING_UP, m.Tracking.LOST):
            return ()
        wheels.track.add(pose.transform)
        self._follower.release_if_moved()
        if not self._scan_matched or self._hold.reason:
            return ()
        self._tracker.place(pose, tracking=owner is not self._follower or owner.wants(now_ns))
        wheels.response.observe(pose.time_ns / SECOND, wheels.predictor.trail_at(pose.time_ns), pose.transform)
        was_miswired, self._miswired = self._miswired, wheels.response.is_miswired
        if self._miswired:
            return (Notice(MISWIRED, warning=True),) if not was_miswired and owner is self._orders else ()
        if incident := self._incidents.from_pose(pose):
            self._on_incident(incident, now_ns)
        return ()

    def _on_incident(self, incident: Incident, now_ns: int) -> None:
        if self._hold.reason or self._arbiter.owner.on_incident(incident):
            self.counts["stuck" if incident.cause == "stuck" else f"{incident.cause}s"] += 1
            self._incidents.report(incident, now_ns)


def build(spec: RunSpec) -> MotorNode:
    return MotorNode(spec.settings, scan_matched=spec.mission != "wander", supervised=not spec.lockstep)
