"""What a run shows in a viewer."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bridges.formats.foxglove import shapes
from bridges.formats.foxglove.shapes import BASE, MAP, ODOM
from bridges.formats.maps import OccupancyMap
from protocol import messages as m
from protocol.clock import SECOND
from protocol.codec import Envelope
from protocol.geometry import IDENTITY, Transform, compose
from protocol.grid import GridMirror

Shown = tuple[str, int, Any]  # topic, time, message
_GRID_EVERY_NS = 2 * SECOND
_CELLS_A_PERIOD = 1_000_000  # the schema has no partial update, so a larger grid is sent less often
_TRACK_STEP_M = 0.1


def from_recording(envelopes: Iterable[Envelope[Any]]) -> Iterator[Shown]:
    viewer, now_ns = _Viewer(), 0
    for envelope in envelopes:
        now_ns = max(now_ns, envelope.time_ns)
        for topic, message in viewer.show(envelope.body, envelope.sender, now_ns):
            yield topic, now_ns, message
    for topic, message in viewer.summarise(now_ns):
        yield topic, now_ns, message


def from_results(occupancy: OccupancyMap, times_ns: np.ndarray, poses: np.ndarray) -> Iterator[Shown]:
    """For a run with no recording: the finished map and track, and the robot moving along it."""
    start_ns = int(times_ns.min()) if len(times_ns) else 0
    track: list[Transform] = []
    for pose in poses.tolist():
        _extend(track, pose)
    yield "/map", start_ns, shapes.grid(start_ns, occupancy)
    yield "/track", start_ns, shapes.poses(start_ns, MAP, track)
    for time_ns, pose in sorted(zip(times_ns.tolist(), poses.tolist(), strict=True)):
        yield "/tf", time_ns, shapes.transform(time_ns, MAP, BASE, pose)
        yield "/pose", time_ns, shapes.pose(time_ns, MAP, pose)


class _Viewer:
    def __init__(self) -> None:
        self._mirror = GridMirror()
        self._summary_due_ns, self._grid_changed = 0, False
        self._correction: m.MapCorrection | None = None
        self._track: list[Transform] = []
        self._path_id: int | None = None
        self._said: dict[str, str] = {}

    def show(self, body: m.Message, sender: str, now_ns: int) -> Iterator[tuple[str, Any]]:
        match body:
            case m.LidarScan():
                yield "/scan", shapes.laser_scan(body)
            case m.SyncedScan():
                yield "/points", shapes.point_cloud(body.scan)
            case m.Pose2D():
                yield from self._show_pose(body)
            case m.MapCorrection():
                self._correction = body
            case m.GridUpdate():
                self._grid_changed = self._mirror.apply(body)
            case m.MissionGoal():
                yield "/goal", shapes.pose(now_ns, MAP, (body.x, body.y, body.theta or 0.0))
            case m.PathMessage() if body.id != self._path_id:
                self._path_id = body.id
                yield "/path", shapes.poses(now_ns, ODOM, _facing_along(body))
            case m.Velocity() if type(body) is m.Velocity:
                yield "/velocity", shapes.velocity(body)
            case m.MissionStatus():
                yield from self._say(now_ns, sender, f"{body.state.value}: {body.detail}".removesuffix(": "))
            case m.MotorStatus():
                yield from self._say(now_ns, sender, body.reason)
        if now_ns >= self._summary_due_ns:
            self._summary_due_ns = now_ns + _GRID_EVERY_NS * (1 + self._mirror.cells.size // _CELLS_A_PERIOD)
            yield from self.summarise(now_ns)

    def summarise(self, now_ns: int) -> Iterator[tuple[str, Any]]:
        """The messages that hold everything so far."""
        mirror = self._mirror
        if self._grid_changed:
            corner = mirror.column * mirror.resolution, mirror.row * mirror.resolution, 0.0
            yield "/map", shapes.grid(now_ns, OccupancyMap(mirror.cells, mirror.resolution, corner))
        self._grid_changed = False
        if self._track:
            yield "/track", shapes.poses(now_ns, MAP, self._track[:: 1 + len(self._track) // 1000])

    def _show_pose(self, pose: m.Pose2D) -> Iterator[tuple[str, Any]]:
        map_from_odom = self._correction.map_from_odom if self._correction else IDENTITY
        yield "/tf", shapes.transform(pose.time_ns, MAP, ODOM, map_from_odom)
        yield "/tf", shapes.transform(pose.time_ns, ODOM, BASE, pose.transform)
        if self._correction is None or self._correction.localised:
            in_map = compose(map_from_odom, pose.transform)
            _extend(self._track, in_map)
            yield "/pose", shapes.pose(pose.time_ns, MAP, in_map)

    def _say(self, now_ns: int, sender: str, text: str) -> Iterator[tuple[str, Any]]:
        if text and text != self._said.get(sender):
            yield "/log", shapes.log(now_ns, sender, text)
        self._said[sender] = text


def _extend(track: list[Transform], pose: Transform) -> None:
    if not track or math.dist(track[-1][:2], pose[:2]) >= _TRACK_STEP_M:
        track.append(pose)


def _facing_along(path: m.PathMessage) -> Iterator[Transform]:
    heading = 0.0
    for point, following in zip(path.waypoints, (*path.waypoints[1:], None), strict=False):
        if following is not None:
            heading = math.atan2(following.y - point.y, following.x - point.x)
        yield point.x, point.y, heading
