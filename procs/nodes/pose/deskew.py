"""Removes the skew that motion during a scan puts into it."""

import math

import numpy as np
from msgspec.structs import replace

from bridges.compiler.jit import kernel
from procs.nodes.pose.prediction import Prediction
from protocol.geometry import Transform, compose
from protocol.messages import LidarScan

LONGEST_SWEEP_S = 1.0
# Results are rounded far below any lidar's noise, because round numbers take half the room in a recording.
RANGE_STEP, ANGLE_STEP = 2.0**-10, 2.0**-13


def sweep_duration(scan: LidarScan) -> float:
    """Seconds from the scan's first beam to its last."""
    return min(max(-scan.offsets.item(scan.offsets.argmin()), 0.0), LONGEST_SWEEP_S) if scan.offsets.size else 0.0


def deskewed(scan: LidarScan, sweep_s: float, prediction: Prediction) -> LidarScan:
    return deskew(scan, sweep_s, prediction.first, prediction.middle) if sweep_s else scan


def finally_deskewed(scan: LidarScan, sweep_s: float, prediction: Prediction, skew: float) -> LidarScan:
    """The scan for other nodes: deskewed with the turn that ICP found, and with all its beams at one instant."""
    if not sweep_s:
        return scan
    _, _, _, _, first, middle = with_skew(prediction, skew)
    angles, ranges = _deskew(scan.angles, scan.ranges, scan.offsets, scan.mount_x, scan.mount_y, sweep_s, first, middle)
    return replace(scan, angles=angles, ranges=ranges, offsets=np.zeros_like(scan.offsets))


def with_skew(prediction: Prediction, skew: float) -> Prediction:
    """The prediction for a robot that turned by `skew` more during the sweep."""
    first, middle = compose(prediction.first, (0.0, 0.0, -skew)), compose(prediction.middle, (0.0, 0.0, -skew / 2))
    return prediction._replace(first=first, middle=middle)


def deskew(scan: LidarScan, span: float, first: Transform, middle: Transform) -> LidarScan:
    """The scan as if taken in an instant, given the base's pose `span` and half `span` seconds before its end.

    The offsets stay, as a record of when each beam was measured.
    """
    angles, ranges = _deskew(scan.angles, scan.ranges, scan.offsets, scan.mount_x, scan.mount_y, span, first, middle)
    return LidarScan(
        scan.time_ns, angles, ranges, scan.qualities, scan.offsets, scan.range_max, scan.mount_x, scan.mount_y
    )


@kernel("UniTuple(f4[::1], 2)(f4[::1], f4[::1], f4[::1], f8, f8, f8, UniTuple(f8, 3), UniTuple(f8, 3))")
def _deskew(
    angles: np.ndarray,
    ranges: np.ndarray,
    offsets: np.ndarray,
    mount_x: float,
    mount_y: float,
    span: float,
    first: Transform,
    middle: Transform,
) -> tuple[np.ndarray, np.ndarray]:
    new_angles, new_ranges = np.empty(len(angles), np.float32), np.empty(len(angles), np.float32)
    for beam in range(len(angles)):
        age = min(max(-offsets[beam] / span, 0.0), 1.0)
        of_first, of_middle = age * (2.0 * age - 1.0), 4.0 * age * (1.0 - age)  # the parabola through the three poses
        turn = of_first * first[2] + of_middle * middle[2]
        angle, distance = angles[beam] + turn, float(ranges[beam])
        if 0.0 < distance < math.inf:
            # Where the lidar was, from where it is now.
            x = of_first * first[0] + of_middle * middle[0] - turn * (mount_y + 0.5 * turn * mount_x)
            y = of_first * first[1] + of_middle * middle[1] + turn * (mount_x - 0.5 * turn * mount_y)
            cos, sin = math.cos(angle), math.sin(angle)
            along, across = distance + cos * x + sin * y, cos * y - sin * x
            distance = np.rint(math.sqrt(along * along + across * across) / RANGE_STEP) * RANGE_STEP
            angle += across / max(distance, 0.01)
        new_angles[beam], new_ranges[beam] = np.rint(angle / ANGLE_STEP) * ANGLE_STEP, distance
    return new_angles, new_ranges
