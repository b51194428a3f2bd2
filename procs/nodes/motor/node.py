"""The motor node. The wheels go to the interlock first, then a manual order, then a velocity request, then the path."""

import math
from collections.abc import Sequence

from procs.nodes.motor.perception.mover_tracker import MoverTracker
from procs.nodes.motor.perception.scan_history import PlacedScan
from procs.nodes.motor.safety.interlock import Hold, Interlock
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import Incident, IncidentMonitor
from procs.nodes.motor.sources.orders import REQUEST_NS, MotorOrderHandler
from procs.nodes.motor.sources.path_follower import PathFollower
from procs.nodes.motor.status_reporter import Commander, MotorReporter
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from protocol import messages as m
from protocol.clock import SECOND, to_ns
from protocol.config.run import RunSpec
from protocol.config.settings import Settings
from protocol.messages.system import Facts
from protocol.node import Abort, Node, Notice, Output, Outputs
from protocol.order_table import MOTIONS

TICK_NS, RESTING_TICK_NS = to_ns(TICK_S), SECOND
UNCHANGED = 1e-6  # m/s and rad/s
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
        m.BaseHealth,
        m.Hazards,
        m.Supervision,
        m.MapNotes,
        m.MapCorrection,
        m.MissionStatus,
    )
    deferrable = (m.Pose2D, m.AppliedVelocity, m.BaseHealth, m.Battery, m.Supervision, m.MapCorrection, m.MissionStatus)
    tick_ns = TICK_NS

    def __init__(self, settings: Settings, scan_matched: bool = True, supervised: bool = False) -> None:
        """Unless poses are `scan_matched`, they are not waited for, and they say nothing about slipping.

        A `supervised` robot stands when the supervisor is silent.
        """
        super().__init__()
        self._scan_matched = scan_matched
        self._interlock, self._filter = Interlock(settings, scan_matched, supervised), VelocityFilter(settings)
        self._orders = MotorOrderHandler(self._filter, self._interlock.scans)
        self._tracker, self._give_way = MoverTracker(), GiveWay(settings, self._filter)
        self._follower = PathFollower(self._filter, settings.motor, self._give_way)
        self._incidents = IncidentMonitor(self._filter, self._tracker)
        self._request, self._request_until_ns = m.VelocityRequest(), 0
        self._reporter = MotorReporter(self._filter, self._follower, self._give_way, self._incidents)
        self._commander, self._hold = Commander.PATH, Hold()
        self._miswired = False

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
        interlock = self._interlock
        match message:
            case m.AppliedVelocity():
                interlock.inputs.applied_ns = now_ns
            case m.LidarScan():
                return self._on_scan(message, now_ns)
            case m.Pose2D():
                return self._on_pose(message, now_ns)
            case m.BaseHealth():
                interlock.on_base_health(message, now_ns)
            case m.Hazards():
                return self._on_hazards(message, now_ns)
            case m.SonarRange():
                self._filter.predictor.advance(now_ns)
                self._filter.obstacles.add_sonar(message)
                return self._look_again()
            case m.Supervision():
                interlock.on_supervision(now_ns, message.down)
            case m.PathMessage():
                self._follower.take(message, now_ns)
                return self._wake(now_ns) if self._follower.has_way_to_go and not self._is_given_up else ()
            case m.VelocityRequest():
                self._request, self._request_until_ns = message, now_ns + REQUEST_NS
                return self._wake(now_ns)
            case m.MissionStatus():
                interlock.rest.mission = message.state
                return () if interlock.rest.is_parked or self._is_given_up else self._wake(now_ns)
            case m.MapCorrection():
                interlock.rest.on_correction(message, now_ns)
                if message.localised:
                    self._filter.zones.map_from_odom = message.map_from_odom
            case m.MapNotes():
                self._filter.zones.set_zones(message.zones)
            case m.Battery():
                self._orders.battery = message.volts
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
        commander = self._commander = self._commander_at(now_ns)
        outputs += self._take_hold(interlock.check(now_ns, self._orders.stopped, by_hand=commander is Commander.MANUAL))
        hold = self._hold.reason
        if commander is Commander.PATH and not hold and self._miswired and follower.path.waypoints:
            # The gate is looking the wrong way. A person may still drive, to see what happens.
            wheels.halt()
            return m.Velocity(), Abort(MISWIRED)

        # What do they want? Zones and walkers bind all but a person.
        by_path, by_request = commander is Commander.PATH, commander is Commander.REQUEST
        is_autonomous = by_request or (by_path and follower.wants_to_move)
        wheels.zones.trusts_path = by_path and not follower.is_recovering
        wheels.survey_zones(binding=is_autonomous)
        give_way.update(self._tracker.movers(now_ns) if is_autonomous else ())
        if by_path:
            follower.speed_limit = self._incidents.speed_limit()
            wanted = STILL if hold else follower.step(now_ns)
        elif by_request:
            wanted = give_way.adjust(Twist(self._request.forward, self._request.left, self._request.turn))
        else:
            follower.interrupt()
            wanted, answers = self._orders.step(hold)
            outputs += answers

        # Let through as much of that as is safe.
        was_free, limit = wheels.refusal is None, give_way.speed_limit
        wheels.drive(STILL if hold else wanted, interlock.inputs.speed_share, interlock.inputs.lateness, limit)
        if was_free and wheels.refusal:
            self.counts["gate_stops"] += 1

        # A board's own exact move runs at its own speed, so it is passed on only when nothing slows it.
        as_requested = by_request and not hold and math.dist(wheels.command, wanted) < UNCHANGED
        exact_move = (self._request.distance, self._request.angle) if as_requested else ()
        found, follower.found = [*follower.found, *self._incidents.confirmed(now_ns)], []
        status = self._reporter.report(commander, self._hold, self._orders.stopped, now_ns)
        return [m.Velocity(*wheels.command, *exact_move), *outputs, *found, *status]

    @property
    def _is_given_up(self) -> bool:
        """Whether nothing but an order can set the robot going again."""
        return self._orders.stopped or self._follower.recovery.trapped

    @property
    def _follows_path(self) -> bool:
        return self._commander is Commander.PATH and not self._hold.reason and self._follower.wants_to_move

    def _commander_at(self, now_ns: int) -> Commander:
        if self._orders.has_wheels(now_ns):
            return Commander.MANUAL
        return Commander.REQUEST if now_ns < self._request_until_ns else Commander.PATH

    def _wake(self, now_ns: int) -> list[Output]:
        self.tick_ns = TICK_NS
        return [m.LidarDemand()] if self._interlock.rest.keep_awake(now_ns) else []

    def _take_hold(self, hold: Hold) -> list[Output]:
        before, self._hold = self._hold, hold
        if hold.reason and self._filter.command != STILL:
            self.counts["stale_stops"] += 1
            self._filter.response.start_afresh()
        if hold.reason and self._follower.is_recovering:
            self._follower.interrupt()
        if hold.fault:
            self._incidents.excuse()
        if hold.is_announced and hold != before:
            return [Notice(f"the wheels are held: {hold.reason}", warning=True)]
        return []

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
        self._filter.predictor.advance(now_ns)
        outputs = self._orders.take(order, now_ns)
        if self._orders.stopped and isinstance(order.command, m.Stop):
            self._filter.halt()
            return [m.Velocity(), *outputs]
        if isinstance(order.command, MOTIONS):
            self._follower.recovery.release()
        return [*outputs, *self._wake(now_ns)] if isinstance(order.command, (*MOTIONS, m.Hint)) else outputs

    def _on_scan(self, scan: m.LidarScan, now_ns: int) -> Outputs:
        interlock, predictor = self._interlock, self._filter.predictor
        predictor.advance(now_ns)
        if not interlock.inputs.accept(scan, now_ns):
            self.counts["unusable_scans"] += 1
            return ()
        was_blind = interlock.scans.is_blind
        believed = interlock.scans.accept(scan, predictor.trail_at(scan.time_ns))
        saved = [self._orders.checkpoint()] if interlock.scans.is_blind != was_blind else []
        if not believed:
            self.counts["blind_scans"] += 1
            return [*self._halt(), *saved]
        self._filter.obstacles.add_scan(scan)
        return [*self._look_again(), *saved]

    def _on_hazards(self, hazards: m.Hazards, now_ns: int) -> Outputs:
        wheels = self._filter
        wheels.predictor.advance(now_ns)
        self._interlock.on_hazards(hazards, now_ns)
        # The wheels roll on for a moment after the gate has stopped them.
        motion = wheels.last_motion if wheels.predictor.is_moving else STILL
        contacts = wheels.hazards.update(hazards, motion)
        if hazards.lifted:
            wheels.track.clear()
            self._follower.recovery.release()
            self._follower.interrupt()
            return [*self._halt(), *self._wake(now_ns)]
        if not contacts:
            return ()
        outputs = self._halt()
        for contact in filter(wheels.hazards.drove_into, contacts):
            self._on_incident(self._incidents.from_contact(contact), now_ns)
        return [*outputs, *self._incidents.confirmed(now_ns)]

    def _on_pose(self, pose: m.Pose2D, now_ns: int) -> Outputs:
        wheels, interlock = self._filter, self._interlock
        wheels.predictor.advance(now_ns)
        wheels.predictor.correct(pose)
        interlock.inputs.pose = pose
        interlock.rest.on_pose(pose, now_ns)
        if pose.state in (m.Tracking.WARMING_UP, m.Tracking.LOST):
            return ()
        wheels.track.add(pose.transform)
        self._follower.recovery.release_if_moved()
        if not self._scan_matched or self._hold.reason:
            return ()
        self._track_movers(pose)
        wheels.response.observe(pose.time_ns / SECOND, wheels.predictor.trail_at(pose.time_ns), pose.transform)
        was_miswired, self._miswired = self._miswired, wheels.response.is_miswired
        if self._miswired:
            is_news = not was_miswired and self._commander is Commander.MANUAL
            return (Notice(MISWIRED, warning=True),) if is_news else ()
        if incident := self._incidents.from_pose(pose):
            self._on_incident(incident, now_ns)
        return ()

    def _track_movers(self, pose: m.Pose2D) -> None:
        scan = self._filter.obstacles.scan
        if scan is not None and scan.time_ns == pose.time_ns:
            placed = PlacedScan(scan, pose.transform, Twist(pose.forward, pose.left, pose.turn))
            is_idle = self._commander is Commander.PATH and not self._follower.wants_to_move
            self._tracker.add(placed, tracking=not is_idle)

    def _on_incident(self, incident: Incident, now_ns: int) -> None:
        follower = self._follower
        if self._follows_path and follower.is_escaping:
            follower.recovery.stalled = True
            if not incident.is_felt:
                return  # it is the same thing that holds it, and marks behind the robot would wall it in
        elif self._follows_path:
            follower.get_unstuck(incident)
        elif self._orders.motion is not None:
            self._orders.motion.give_up(incident.reason)
        self.counts["stuck" if incident.cause == "stuck" else f"{incident.cause}s"] += 1
        self._incidents.report(incident, now_ns)


def build(spec: RunSpec) -> MotorNode:
    return MotorNode(spec.settings, scan_matched=spec.mission != "wander", supervised=not spec.lockstep)
