"""The link between the two boards of the SLAMaleykoum car. It has no sync word and no checksum.

Positions are in ESP-2's own frame. Its angle is zero facing +y; a `heading` here is the usual one, zero facing +x.
"""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from protocol.geometry import Point, Transform, wrap

BAUD = 2_000_000
POSE_HEADER, PATH_HEADER, COUNT_BITS = 0x40, 0x20, 0x1F
MAX_WAYPOINTS = 15  # the receiver does not check
USUAL_PADDING = 4
# By the number of bytes that the compiler puts before the time.
POSES = {padding: struct.Struct(f"<B3f{padding}sQ") for padding in (0, USUAL_PADDING)}
PATH_START, WAYPOINT = struct.Struct("<BHQ"), struct.Struct("<2f")
LOOK_AHEAD, GOAL_RADIUS, SPEED = 0.7, 0.1, 0.2

FRAMES_TO_ALIGN = 3
LONGEST_GAP_MS = 1000
LATEST_MS = 2**36
LARGEST_VALUE = 1e5
FASTEST_M_PER_MS = 0.003
LARGEST_STEP, LARGEST_TURN = 0.03, 0.5


class CarPose(NamedTuple):
    x: float
    y: float
    heading: float
    board_ms: int

    @property
    def transform(self) -> Transform:
        return self.x, self.y, self.heading


def encode_pose(pose: CarPose, padding: bytes = bytes(USUAL_PADDING)) -> bytes:
    return POSES[len(padding)].pack(
        POSE_HEADER, pose.x, pose.y, wrap(pose.heading - math.pi / 2), padding, pose.board_ms
    )


def decode_pose(data: bytes, offset: int = 0, padding: int = USUAL_PADDING) -> CarPose | None:
    header, x, y, theta, _, board_ms = POSES[padding].unpack_from(data, offset)
    if header == POSE_HEADER and abs(x) + abs(y) + abs(theta) < LARGEST_VALUE and board_ms < LATEST_MS:
        return CarPose(x, y, wrap(theta + math.pi / 2), board_ms)
    return None


def encode_path(path_id: int, board_ms: int, waypoints: Sequence[Point]) -> bytes:
    """To be sent in one write. An empty path is refused, since it can start the motor and never stops it."""
    if not 1 <= len(waypoints) <= MAX_WAYPOINTS:
        raise ValueError(f"a path has 1 to {MAX_WAYPOINTS} waypoints, not {len(waypoints)}")
    start = PATH_START.pack(PATH_HEADER + len(waypoints), path_id % 2**16, board_ms)
    return start + b"".join(WAYPOINT.pack(*waypoint) for waypoint in waypoints)


class PoseParser:
    """0x40 also occurs inside floats, so only a run of poses that could follow one another proves alignment."""

    def __init__(self, counts: Counter[str], padding: int = USUAL_PADDING) -> None:
        self._counts, self._padding, self._size = counts, padding, POSES[padding].size
        self.unread = b""
        self._last: CarPose | None = None

    def feed(self, data: bytes) -> list[CarPose]:
        data, offset = self.unread + data, 0
        poses: list[CarPose] = []
        while len(data) - offset >= self._size * (1 if self._last else FRAMES_TO_ALIGN):
            if run := self._run_at(data, offset):
                poses += run
                self._last, offset = run[-1], offset + self._size * len(run)
            elif self._last:
                self._counts["base_realignments"] += 1
                self._last = None
            else:
                header = data.find(POSE_HEADER, offset + 1)
                offset = len(data) if header < 0 else header
        self.unread = data[offset:]
        return poses

    def _run_at(self, data: bytes, offset: int) -> list[CarPose]:
        run: list[CarPose] = []
        before = self._last
        for index in range(1 if before else FRAMES_TO_ALIGN):
            pose = decode_pose(data, offset + index * self._size, self._padding)
            # Once aligned, a pose may repeat the time of the one before.
            if pose is None or (before and not _could_follow(before, pose, least_gap_ms=0 if self._last else 1)):
                return []
            run.append(before := pose)
        return run


def _could_follow(before: CarPose, pose: CarPose, least_gap_ms: int) -> bool:
    gap_ms = pose.board_ms - before.board_ms
    return (
        least_gap_ms <= gap_ms <= LONGEST_GAP_MS
        and math.dist(before[:2], pose[:2]) <= LARGEST_STEP + FASTEST_M_PER_MS * gap_ms
        and abs(wrap(pose.heading - before.heading)) <= LARGEST_TURN
    )
