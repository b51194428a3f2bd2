"""Poses, scans and grids as `foxglove.*` messages."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from foxglove_schemas_protobuf.FrameTransform_pb2 import FrameTransform
from foxglove_schemas_protobuf.Grid_pb2 import Grid
from foxglove_schemas_protobuf.LaserScan_pb2 import LaserScan
from foxglove_schemas_protobuf.Log_pb2 import Log
from foxglove_schemas_protobuf.PackedElementField_pb2 import PackedElementField
from foxglove_schemas_protobuf.PointCloud_pb2 import PointCloud
from foxglove_schemas_protobuf.PoseInFrame_pb2 import PoseInFrame
from foxglove_schemas_protobuf.PosesInFrame_pb2 import PosesInFrame
from foxglove_schemas_protobuf.Vector2_pb2 import Vector2
from foxglove_schemas_protobuf.Vector3_pb2 import Vector3

from bridges.formats.maps import OccupancyMap
from protocol.clock import SECOND
from protocol.geometry import IDENTITY, Transform
from protocol.messages import LidarScan, Velocity

MAP, ODOM, BASE = "map", "odom", "base_link"
_SCAN_BINS = 1440
# Free, unknown and occupied, in the order of a cell's sign.
_COLOURS = np.array([(255, 255, 255, 255), (140, 150, 160, 60), (29, 41, 57, 255)], np.uint8)


def transform(time_ns: int, parent: str, child: str, parent_from_child: Transform) -> Any:
    placed = _pose(parent_from_child)
    return FrameTransform(
        timestamp=_stamp(time_ns),
        parent_frame_id=parent,
        child_frame_id=child,
        translation=placed["position"],
        rotation=placed["orientation"],
    )


def pose(time_ns: int, frame: str, where: Transform) -> Any:
    return PoseInFrame(timestamp=_stamp(time_ns), frame_id=frame, pose=_pose(where))


def poses(time_ns: int, frame: str, rows: Iterable[Sequence[float]]) -> Any:
    return PosesInFrame(timestamp=_stamp(time_ns), frame_id=frame, poses=[_pose(row) for row in rows])


def laser_scan(scan: LidarScan) -> Any:
    """The schema wants even steps and a lidar's are not, so each beam goes to the nearest quarter of a degree."""
    ranges, step = np.full(_SCAN_BINS, np.nan), math.tau / _SCAN_BINS
    valid = np.isfinite(scan.ranges)
    ranges[np.rint((scan.angles[valid] + math.pi) / step).astype(int) % _SCAN_BINS] = scan.ranges[valid]
    return LaserScan(
        timestamp=_stamp(scan.time_ns),
        frame_id=BASE,
        pose=_pose((scan.mount_x, scan.mount_y, 0.0)),
        start_angle=-math.pi,
        end_angle=math.pi - step,
        ranges=ranges.tolist(),
    )


def point_cloud(scan: LidarScan) -> Any:
    points = np.pad(scan.points(), ((0, 0), (0, 1))).astype("<f4")
    return PointCloud(
        timestamp=_stamp(scan.time_ns),
        frame_id=BASE,
        pose=_pose(IDENTITY),
        point_stride=12,
        fields=_fields(("x", "y", "z"), PackedElementField.FLOAT32, 4),
        data=points.tobytes(),
    )


def grid(time_ns: int, occupancy: OccupancyMap) -> Any:
    """Viewers take fields with these four names as colours."""
    columns = occupancy.cells.shape[1]
    return Grid(
        timestamp=_stamp(time_ns),
        frame_id=MAP,
        pose=_pose(occupancy.origin, height=-0.01),
        column_count=columns,
        cell_size=Vector2(x=occupancy.resolution, y=occupancy.resolution),
        row_stride=4 * columns,
        cell_stride=4,
        fields=_fields(("red", "green", "blue", "alpha"), PackedElementField.UINT8, 1),
        data=_COLOURS[np.sign(occupancy.cells) + 1].tobytes(),
    )


def velocity(wanted: Velocity) -> Any:
    return Vector3(x=wanted.forward, y=wanted.left, z=wanted.turn)


def log(time_ns: int, process: str, text: str) -> Any:
    return Log(timestamp=_stamp(time_ns), level=Log.INFO, name=process, message=text)


def _stamp(time_ns: int) -> Any:
    return dict(zip(("seconds", "nanos"), divmod(max(time_ns, 0), SECOND), strict=True))


def _pose(where: Sequence[float], height: float = 0.0) -> Any:
    x, y, theta = where
    return {
        "position": {"x": x, "y": y, "z": height},
        "orientation": {"z": math.sin(theta / 2), "w": math.cos(theta / 2)},
    }


def _fields(names: Sequence[str], kind: Any, size: int) -> list[Any]:
    return [PackedElementField(name=name, offset=size * index, type=kind) for index, name in enumerate(names)]
