"""Scans as the map keeps them: four bytes a beam, without the times and qualities that only `pose` needs."""

import math
import struct

import numpy as np

from protocol.messages import LidarScan

ANGLE_UNIT = 2 * math.tau / 2**16  # radians; 16 bits span two turns
RANGE_UNIT = 0.002  # m; 16 bits reach past the longest `mapper.range_max`
INVALID, NO_RETURN = 0, 2**16 - 1
_HEADER = struct.Struct("<qddd")  # the time, the longest range and the mount
_RANGES = np.concatenate([[np.nan], np.arange(1, NO_RETURN) * RANGE_UNIT, [np.inf]]).astype(np.float32)

StoredScan = LidarScan | bytes  # journals of version 1 have whole scans


def packed(scan: StoredScan) -> bytes:
    if isinstance(scan, bytes):
        return scan
    angles = np.rint(np.fmod(scan.angles, 2 * math.tau) / ANGLE_UNIT).astype(np.int32).astype("<i2")
    ranges = np.rint(np.fmin(np.fmax(scan.ranges, INVALID), NO_RETURN * RANGE_UNIT) / RANGE_UNIT).astype("<u2")
    range_max = min(scan.range_max, NO_RETURN * RANGE_UNIT)
    return _HEADER.pack(scan.time_ns, range_max, scan.mount_x, scan.mount_y) + angles.tobytes() + ranges.tobytes()


def unpacked(scan: StoredScan) -> LidarScan:
    if isinstance(scan, LidarScan):
        return scan
    (time_ns, range_max, mount_x, mount_y), beams = _HEADER.unpack_from(scan), (len(scan) - _HEADER.size) // 4
    angles = np.frombuffer(scan, "<i2", beams, _HEADER.size) * np.float32(ANGLE_UNIT)
    ranges = _RANGES.take(np.frombuffer(scan, "<u2", beams, _HEADER.size + 2 * beams))
    qualities, offsets = np.zeros(beams, np.uint8), np.zeros(beams, np.float32)
    return LidarScan(time_ns, angles, ranges, qualities, offsets, range_max, mount_x, mount_y)
