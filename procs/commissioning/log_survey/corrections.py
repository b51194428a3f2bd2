"""What is to be changed in a log's readings, and the changing of them."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from bridges.formats.logs.log import Reading
from procs.commissioning.log_survey.sweep import SweepTiming
from procs.nodes.pose.ride_along import masked
from protocol.clock import SECOND
from protocol.footprint import Footprint
from protocol.messages import LidarScan

PATIENCE_NS = SECOND  # a scan waits for its odometry this much longer than the delay
MOST_HELD = 2000  # readings of either kind, whatever their stamps say


@dataclass(frozen=True)
class Corrections:
    sectors_deg: tuple[tuple[float, float], ...] = ()  # to ignore, counter-clockwise from the robot's front
    footprint: Footprint | None = None
    riders: np.ndarray | None = None  # a mask of `ride_along`
    sweep: SweepTiming | None = None
    scan_shift_ns: int = 0
    odometry: bool = True
    odometry_delay_ns: int = 0

    def applied(self, readings: Iterable[Reading]) -> Iterable[Reading]:
        if not self.odometry:
            readings = (each for each in readings if isinstance(each, LidarScan))
        if self.sectors_deg or self.footprint or self.riders is not None:
            readings = (self._masked(each) if isinstance(each, LidarScan) else each for each in readings)
        if self.sweep is not None:
            readings = _swept(readings, self.sweep, self.scan_shift_ns)
        if self.odometry and (self.odometry_delay_ns or self.scan_shift_ns):
            readings = _synchronised(readings, self.odometry_delay_ns)
        return readings

    def _masked(self, scan: LidarScan) -> LidarScan:
        ranges = scan.ranges.copy()
        for start, end in self.sectors_deg:
            ranges[(scan.angles - math.radians(start)) % math.tau <= math.radians((end - start) % 360)] = np.nan
        if self.footprint:
            x, y = scan.points().T
            ranges[np.flatnonzero(np.isfinite(scan.ranges))[self.footprint.distance(x, y) < 0]] = np.nan
        return masked(replace(scan, ranges=ranges), self.riders)


def _swept(readings: Iterable[Reading], sweep: SweepTiming, shift_ns: int) -> Iterator[Reading]:
    angles = offsets = None
    for reading in readings:
        if not isinstance(reading, LidarScan):
            yield reading
            continue
        if reading.angles is not angles:  # most logs share one array between their scans
            angles, offsets = reading.angles, sweep.offsets(reading.angles)
        yield replace(reading, time_ns=reading.time_ns + shift_ns, offsets=offsets)


def _synchronised(readings: Iterable[Reading], delay_ns: int) -> Iterator[Reading]:
    """Restamps the odometry, and puts each scan just after the first odometry that spans it."""
    scans: deque[LidarScan] = deque()
    odometry: deque[Reading] = deque()
    covered_ns = -math.inf

    def release() -> Iterator[Reading]:
        nonlocal covered_ns
        scan = scans.popleft()
        while odometry and not 0 <= covered_ns - scan.time_ns < PATIENCE_NS:
            covered_ns = odometry[0].time_ns
            yield odometry.popleft()
        yield scan

    for reading in readings:
        if isinstance(reading, LidarScan):
            scans.append(reading)
        else:
            odometry.append(replace(reading, time_ns=reading.time_ns - delay_ns))
        while scans and (
            (odometry and odometry[-1].time_ns >= scans[0].time_ns)
            or abs(scans[-1].time_ns - scans[0].time_ns) > abs(delay_ns) + PATIENCE_NS
            or len(scans) > MOST_HELD
        ):
            yield from release()
        if len(odometry) > MOST_HELD:
            yield odometry.popleft()
    while scans:
        yield from release()
