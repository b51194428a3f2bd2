"""What the page is sent. A frame is a JSON object of the parts that differ from what that viewer already has."""

import math
from typing import Any

import msgspec
import numpy as np

from procs.runtime.monitor.headline import cautions, headline
from procs.services.dashboard.rasters import describe_coverage, describe_rooms
from procs.services.dashboard.robot_state import RobotState
from protocol import messages as m
from protocol.api.values import explained_marks
from protocol.client import Json
from protocol.clock import MILLISECOND
from protocol.geometry import compose, transform_points
from protocol.marks import is_found_pane

MAX_SCAN_POINTS = 360
MAX_TILES = 48
STILL = 0.01  # m/s; below this a speed is noise
_WITH_GOAL = (m.MissionState.EXPLORING, m.MissionState.GOING, m.MissionState.PATROLLING, m.MissionState.RETURNING)

Parts = dict[str, msgspec.Raw]


def encode_parts(watch: RobotState, status: Json, undoable: str | None = None) -> Parts:
    """Every part of a frame but the tiles and the track. They are made once for all viewers."""
    watch.tiles.refresh(MAX_TILES)
    pose, odom, mission = watch.pose, watch.fresh(m.Pose2D), watch.last(m.MissionStatus)
    speed = math.hypot(odom.forward, odom.left) if odom else 0.0
    parts = {
        "robot": _robot(watch),
        "headline": headline(watch),
        "cautions": cautions(watch),
        "map": {"resolution": watch.tiles.mirror.resolution, "bounds": watch.tiles.bounds},
        "pose": pose and {key: round(value, 3) for key, value in zip(("x", "y", "theta"), pose, strict=True)},
        "motion": {"speed": round(speed, 2) if speed > STILL else 0.0, "driven": round(watch.track.length, 1)},
        "scan": _scan(watch),
        "path": _path(watch),
        "goal": watch.last(m.MissionGoal) if mission and mission.state in _WITH_GOAL else None,
        "mission": mission,
        "mapped": mission.mapped_m2 if mission else watch.tiles.floor_m2,
        "notes": watch.encoded.get("notes", watch.notes, _notes),
        "rooms": watch.encoded.get("rooms", watch.last(m.RoomMap), describe_rooms),
        "coverage": watch.encoded.get("coverage", watch.last(m.Coverage), describe_coverage),
        "undoable": undoable,
        "battery": watch.last(m.Battery),
        "processes": {name: _process(row) for name, row in status.get("processes", {}).items()},
        "replay": status.get("replay"),
    }
    return {name: msgspec.Raw(msgspec.json.encode(part)) for name, part in parts.items()}


class Shown:
    """What one viewer has been sent so far."""

    def __init__(self) -> None:
        self._parts: Parts = {}
        self._tile_revision = self._track_edition = self._track_points = 0

    def next_frame(self, watch: RobotState, parts: Parts) -> bytes:
        frame: dict[str, Any] = {name: part for name, part in parts.items() if self._parts.get(name) != part}
        self._parts = parts
        tiles, self._tile_revision = watch.tiles.since(self._tile_revision, MAX_TILES)
        if tiles:
            frame["tiles"] = tiles
        track = watch.track
        start = self._track_points if track.edition == self._track_edition else 0
        if start < len(track.points):
            frame["track"] = {"start": start, "points": track.points[start:]}
        self._track_edition, self._track_points = track.edition, len(track.points)
        return msgspec.json.encode(frame | {"time": watch.now_ns // MILLISECOND})


def _robot(watch: RobotState) -> Json:
    spec, body, correction = watch.spec, watch.spec.settings.body, watch.last(m.MapCorrection)
    return {
        "name": spec.name,
        "radius": body.footprint.inner_radius,
        "polygon": body.polygon,
        "strafes": body.chassis == "mecanum",
        "maps": watch.maps,
        "drives": watch.drives,
        "plans": watch.plans,
        "takes_hints": spec.saved_map is not None or (correction is not None and not correction.localised),
        "ends_with_mission": spec.mission != "up",
        "simulated": spec.sim is not None,
    }


def _notes(notes: m.MapNotes) -> Json:
    """What people have put on the map, and apart from it the robot's own marks."""
    drawn = [stroke for stroke in notes.strokes if not is_found_pane(stroke)]
    marks = explained_marks(notes)
    return {"zones": notes.zones, "places": notes.places, "dock": notes.dock, "strokes": drawn, "marks": marks}


def _scan(watch: RobotState) -> list[list[int]]:
    """The latest scan in the map frame. It is in whole centimetres, which keeps the largest part of a frame short."""
    synced, map_from_odom = watch.fresh(m.SyncedScan), watch.map_from_odom
    if synced is None or map_from_odom is None:
        return []
    points = synced.scan.points()
    points = points[:: 1 + len(points) // MAX_SCAN_POINTS]
    in_map = transform_points(compose(map_from_odom, synced.pose.transform), points)
    return list(np.rint(in_map * 100).astype(np.int64).tolist())


def _path(watch: RobotState) -> list[list[float]]:
    path, map_from_odom = watch.fresh(m.PathMessage), watch.map_from_odom
    if path is None or map_from_odom is None or not path.waypoints:
        return []
    points = np.array([(waypoint.x, waypoint.y) for waypoint in path.waypoints])
    return list(transform_points(map_from_odom, points).round(3).tolist())


def _process(row: Json) -> Json:
    return {key: row.get(key) for key in ("state", "restarts", "cpu_percent", "memory_mb")}
