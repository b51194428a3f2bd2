"""A bag's tree of frames: which are fixed to each other, and which link is the odometry."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocol.geometry import Transform, between

_MOST_FRAMES = 2000
_STILL, _SWAY = 1e-3, 0.25


def frame_name(written: str) -> str:
    return written.strip().lstrip("/")


def matrix_of(position: Any, rotation: Any) -> np.ndarray:
    """A quaternion left at zero is taken as no rotation."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    scale = 2 / ((x * x + y * y + z * z + w * w) or 1.0)
    return np.array(
        [
            [1 - scale * (y * y + z * z), scale * (x * y - z * w), scale * (x * z + y * w), position.x],
            [scale * (x * y + z * w), 1 - scale * (x * x + z * z), scale * (y * z - x * w), position.y],
            [scale * (x * z - y * w), scale * (y * z + x * w), 1 - scale * (x * x + y * y), position.z],
            [0, 0, 0, 1],
        ]
    )


def planar(matrix: np.ndarray) -> Transform:
    return float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0])


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """A body that only sways or bobs, as an IMU or a suspension reports, has not moved across the floor."""
    return max(map(abs, between(planar(a), planar(b)))) > _STILL or bool(np.abs(a - b).max() > _SWAY)


@dataclass
class TfEdge:
    parent: str
    parent_from_child: np.ndarray
    moves: bool = False


class TfTree:
    """ROS 1 sends fixed links over and over on /tf, so a link counts as fixed until it is seen to move."""

    def __init__(self) -> None:
        self.links: dict[str, TfEdge] = {}

    def add(self, transform: Any, static: bool) -> None:
        child, matrix = frame_name(transform.child_frame_id), matrix_of(*pose_parts(transform))
        if not np.isfinite(matrix).all():
            return
        if (link := self.links.get(child)) is not None and not static:
            link.moves = link.moves or _differ(link.parent_from_child, matrix)
        elif len(self.links) < _MOST_FRAMES:
            self.links[child] = TfEdge(frame_name(transform.header.frame_id), matrix)

    def body_of(self, frame: str) -> tuple[str, np.ndarray]:
        """The topmost frame that this one is fixed to, and this one's pose in it."""
        top_from_frame = np.eye(4)
        for _ in self.links:
            link = self.links.get(frame)
            # A robot that never moved is still not fixed to the world.
            if link is None or link.moves or link.parent.rpartition("/")[2] in ("odom", "map", "world"):
                break
            frame, top_from_frame = link.parent, link.parent_from_child @ top_from_frame
        return frame, top_from_frame

    def fixed(self, a: str, b: str) -> np.ndarray | None:
        """Frame b's pose in frame a, if the two are fixed to each other."""
        (top_a, top_from_a), (top_b, top_from_b) = self.body_of(a), self.body_of(b)
        return np.linalg.inv(top_from_a) @ top_from_b if top_a == top_b else None

    def names(self) -> list[str]:
        return sorted({*self.links, *(link.parent for link in self.links.values())})


def pose_parts(message: Any) -> tuple[Any, Any]:
    """The position and rotation of an odometry message or a stamped transform."""
    if hasattr(message, "transform"):
        return message.transform.translation, message.transform.rotation
    return message.pose.pose.position, message.pose.pose.orientation
