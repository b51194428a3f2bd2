"""Stands in for ESP-1 beside an unchanged ESP-2, which knows only paths and has one speed.

A velocity becomes a short path along its own arc, so the car drives the very curve that the safety gate checked.
"""

import math

import serial

from bridges.devices.bases import esp_car_wire as wire
from bridges.devices.bases.base import BaseDriver
from bridges.devices.transport.clock_sync import BoardClock
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings
from protocol.geometry import Point, arc, compose
from protocol.messages import AppliedVelocity, Velocity, WheelState
from protocol.node import Output, Outputs

# The oldest pose that a path to drive, and one to stop, may be made from.
FRESH_NS = 120 * MILLISECOND
USABLE_NS = 400 * MILLISECOND  # a waypoint that misses the car would send it driving in circles
REPORT_NS = 40 * MILLISECOND
PATH_END = 0.25  # metres ahead: clear of the goal radius, even from a pose that is a little old
RENEW_STOP_BEYOND = 0.01  # metres
HALT_READS = 8


def arc_ahead(pose: wire.CarPose, curvature: float) -> list[Point]:
    """A path that steers ESP-2 by this curvature, and ends close ahead, so that the car soon stops if no other follows.

    ESP-2 aims where the path crosses its look-ahead circle, and stops only near the last waypoint. So the path starts
    just ahead on the arc, runs out through the arc's point on that circle, and comes back.
    """
    sine = min(abs(curvature) * wire.LOOK_AHEAD / 2, 1.0)
    to_circle = 2 * math.asin(sine) / abs(curvature) if sine > 1e-6 else wire.LOOK_AHEAD
    near, aim = (compose(pose.transform, arc(along, 0.0, curvature * along))[:2] for along in (PATH_END, to_circle))
    return [near, (2 * aim[0] - near[0], 2 * aim[1] - near[1]), near]


class EspCarDriver(BaseDriver):
    title = "car's ESP-2 board"
    reverse_allowance = 0.15  # its sonar recovery backs 0.12 m unasked

    def __init__(self, settings: Settings) -> None:
        # No fixed bytes can stop this car, so its port has no farewell.
        super().__init__(settings, wire.BAUD, b"", lines_low=True)
        self._body, self._wheel_scale = settings.body, settings.base.wheel_scale
        self._padding, self._path_id = settings.base.pose_padding, 0
        self.opened(0)

    def opened(self, now_ns: int) -> Outputs:
        self._parser, self._clock, self._epoch = wire.PoseParser(self.counts, self._padding), BoardClock(), now_ns
        self._pose: wire.CarPose | None = None
        self._pose_ns = self._reported_ns = 0
        self._driving = False
        self._stopped_at: Point | None = None
        return ()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        for pose in (poses := self._parser.feed(data)):
            if self._clock.restarted(pose.board_ms):
                self.counts["base_restarts"] += 1
                self._epoch, self._stopped_at = now_ns, None
            self._pose, self._pose_ns, self.heard_ns = pose, self._clock.stamp(pose.board_ms, now_ns), now_ns
        if not poses or self._pose_ns - self._reported_ns < REPORT_NS:
            return ()
        self._reported_ns = self._pose_ns
        x, y, heading, _ = poses[-1]
        axle = x * self._wheel_scale, y * self._wheel_scale, heading
        centre = compose(axle, (self._body.pivot_offset, 0.0, 0.0))
        return WheelState(self._pose_ns, *centre, self._epoch), self.rest(now_ns + REPORT_NS)

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if self._pose is None:
            return ()
        if velocity.forward <= 0 or now_ns - self._pose_ns > FRESH_NS:
            return *self._stand(now_ns), AppliedVelocity(now_ns, 0.0, 0.0, 0.0)
        self._driving, self._stopped_at = True, None
        curvature = max(-self._body.max_curvature, min(self._body.max_curvature, velocity.turn / velocity.forward))
        applied = AppliedVelocity(now_ns, wire.SPEED, 0.0, wire.SPEED * curvature, calibrated=False)
        return self.write(self._path(self._pose, arc_ahead(self._pose, curvature))), applied

    def stop(self, now_ns: int) -> Outputs:
        self._stopped_at = None
        return self._stand(now_ns)

    def halt(self, line: serial.Serial) -> None:
        """Sends a stop waypoint at each pose that it reads, since the car coasts for a moment."""
        line.reset_input_buffer()
        parser, sent = wire.PoseParser(self.counts, self._padding), False
        for _ in range(HALT_READS):
            if poses := parser.feed(line.read(4096)):
                line.write(self._path(poses[-1], [poses[-1][:2]]))
                sent = True
        if not sent:
            raise serial.SerialException("the car sends no pose to stop at")

    def _stand(self, now_ns: int) -> list[Output]:
        """One waypoint where the car is, renewed for as long as it rolls."""
        age_ns = now_ns - self._pose_ns
        if self._pose is None or age_ns > (USABLE_NS if self._driving else FRESH_NS):
            return []
        since = wire.SPEED * age_ns / SECOND if age_ns > FRESH_NS else 0.0
        here = compose(self._pose.transform, (since, 0.0, 0.0))[:2]
        if self._stopped_at is not None and math.dist(here, self._stopped_at) < RENEW_STOP_BEYOND:
            return []
        self._driving, self._stopped_at = False, here
        return [self.write(self._path(self._pose, [here]))]

    def _path(self, pose: wire.CarPose, waypoints: list[Point]) -> bytes:
        self._path_id += 1
        return wire.encode_path(self._path_id, pose.board_ms, waypoints)


build_driver = EspCarDriver
