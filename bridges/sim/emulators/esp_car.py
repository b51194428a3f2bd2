"""The car's ESP-2: it dead-reckons, follows any path to its end at one speed, and shuffles when its sonar says so."""

import math
from itertools import pairwise

import numpy as np

from bridges.devices.bases import esp_car_wire as wire
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND, to_ns
from protocol.config.settings import Settings
from protocol.geometry import Point, Transform, arc, between, compose

POSE_NS = 10 * MILLISECOND
CONTROL_NS = 50 * MILLISECOND
SONAR_NS = 200 * MILLISECOND
SONAR_BEAM = np.radians(np.linspace(-15, 15, 7))
EMERGENCY_DISTANCE = 0.3
WHEELBASE, STEERING_LIMIT = 0.26, math.radians(45)
# Seconds, direction, and degrees of steering to the left.
RECOVERY = ((0.3, -1, 0), *((0.3, -1, -30), (0.5, 1, 30)) * 2)


class EspCarEmulator(BoardEmulator):
    encoders: Encoders

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._rng, self.encoders = robot.rng("esp-car"), Encoders(settings)
        self._padding = settings.base.pose_padding
        self._yaw_drift = math.radians(settings.sim.gyro_bias_deg)
        self.recoveries = 0
        self._start(robot.now_ns)

    def reset(self, now_ns: int) -> None:
        self._start(now_ns + self.boot_ns)

    def _start(self, now_ns: int) -> None:
        self._boot_ns = self._sent_ns = self._control_ns = self._sonar_ns = now_ns
        self._pose: Transform = (0.0, 0.0, math.pi / 2)
        self._travel, self._heading = self._read_encoder(), self.robot.heading
        self.path: list[Point] | None = None
        self._segment = 0  # the path's segments before this one are done with
        self._recovery: list[tuple[int, int, int]] = []  # until when, direction, steering

    def obey(self, data: bytes, now_ns: int) -> None:
        """A header whose body has not arrived with it is dropped, and the body is then read as headers."""
        offset = 0
        while offset < len(data):
            count = data[offset] & wire.COUNT_BITS
            first = offset + wire.PATH_START.size
            end = first + count * wire.WAYPOINT.size
            if data[offset] - count != wire.PATH_HEADER or end > len(data):
                offset += 1
                continue
            if count or self.path is None:
                self.path, self._segment = list(wire.WAYPOINT.iter_unpack(data[first:end])), 0
            offset = end

    def run(self, now_ns: int) -> bytes:
        sent = self._reckon(now_ns)
        if now_ns >= self._sonar_ns:  # even before the first path
            self._sonar_ns = now_ns + SONAR_NS
            self._listen(now_ns)
        if now_ns >= self._control_ns:
            self._control_ns = max(self._control_ns + CONTROL_NS, now_ns)
            self._recovery = [step for step in self._recovery if step[0] > now_ns]
            if self._recovery:
                self._run(self._recovery[0][1], math.radians(self._recovery[0][2]))
            elif self.path is None:
                self._run(0, 0.0)
            else:
                self._pursue(self.path)
        return sent

    def _read_encoder(self) -> float:
        return self.encoders.read(self.robot.wheel_travel[:1])[0]

    def _reckon(self, now_ns: int) -> bytes:
        """Distance comes from the motor's encoder, and heading from the IMU."""
        robot, count = self.robot, (now_ns - self._sent_ns) // POSE_NS
        if count <= 0:
            return b""
        travel = (self._read_encoder() - self._travel) / count
        turn = (robot.heading - self._heading) / count + self._yaw_drift * POSE_NS / SECOND
        self._travel, self._heading = self._read_encoder(), robot.heading
        padding, frames = self._rng.bytes(self._padding), []
        for _ in range(count):
            self._sent_ns += POSE_NS
            self._pose = compose(self._pose, arc(travel, 0.0, turn))
            pose = wire.CarPose(*self._pose, (self._sent_ns - self._boot_ns) // MILLISECOND)
            frames.append(wire.encode_pose(pose, padding))
        return b"".join(frames)

    def _listen(self, now_ns: int) -> None:
        nose = self.robot.footprint.front, 0.0
        ranges = self.robot.cast(SONAR_BEAM, np.full(SONAR_BEAM.size, now_ns), nose, EMERGENCY_DISTANCE, low=True)
        if ranges.min() < EMERGENCY_DISTANCE and not self._recovery:
            self.recoveries += 1
            for seconds, direction, steering in RECOVERY:
                now_ns += to_ns(seconds)
                self._recovery.append((now_ns, direction, steering))

    def _pursue(self, path: list[Point]) -> None:
        if not path:
            return self._run(1, 0.0)
        if math.dist(path[-1], self._pose[:2]) < wire.GOAL_RADIUS:
            return self._run(0, 0.0)
        aside = between(self._pose, (*self._aim(path), 0.0))[1]
        # It divides by its fixed look-ahead, however near the waypoint is.
        steering = math.atan(2 * aside / wire.LOOK_AHEAD**2 * WHEELBASE) if math.isfinite(aside) else 0.0
        return self._run(1, max(-STEERING_LIMIT, min(STEERING_LIMIT, steering)))

    def _aim(self, path: list[Point]) -> Point:
        """The path's last crossing of the look-ahead circle or, with none, its closest point."""
        car, points = complex(*self._pose[:2]), [complex(*point) for point in path]
        segments = [(start - car, end - start) for start, end in pairwise(points)][self._segment :]
        if not segments:
            return path[0]
        closest = [_closest(*segment) for segment in segments]
        first = closest.index(min(closest, key=abs))
        self._segment += first
        crossings = [point for segment in segments[first:] for point in _crossings(*segment)]
        aim = car + (crossings[-1] if crossings else closest[first])
        return aim.real, aim.imag

    def _run(self, direction: int, steering: float) -> None:
        speed = direction * wire.SPEED
        self.robot.command(speed, 0.0, speed * math.tan(steering) / WHEELBASE)


def _closest(start: complex, step: complex) -> complex:
    """A segment's nearest point to the origin."""
    return start + step * max(0.0, min(1.0, -(start / step).real)) if step else start


def _crossings(start: complex, step: complex) -> list[complex]:
    """Where a segment crosses the look-ahead circle round the origin, in order."""
    if not step:
        return []
    foot, reach = -start / step, wire.LOOK_AHEAD / abs(step)
    if not abs(foot.imag) <= reach:
        return []
    half_chord = math.sqrt(reach**2 - foot.imag**2)
    return [start + step * share for share in (foot.real - half_chord, foot.real + half_chord) if 0 <= share <= 1]


build_emulator = EspCarEmulator
