"""What every kind of log offers."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from protocol.config.settings import Settings
from protocol.geometry import IDENTITY, Transform
from protocol.messages import AppliedVelocity, ImuState, LidarScan, WheelState

Reading = LidarScan | WheelState | ImuState | AppliedVelocity
_MOST_LISTED = 12


@dataclass(frozen=True)
class LogOptions:
    """What the user says, where a file cannot or is ambiguous."""

    odometry: bool = True
    scan_topic: str | None = None
    odom_topic: str | None = None
    base_frame: str | None = None
    mount: Transform | None = None
    upside_down: bool = False
    columns: tuple[str, ...] | None = None
    range_unit: str | None = None
    angle_unit: str | None = None
    field_of_view: float | None = None
    scan_rate: float | None = None
    lidar: str | None = None  # the model that a serial capture is of
    settings: Settings | None = None  # of the robot that made such a capture


class Log(ABC):
    """Opening checks the file and raises `InputError`. Reading drops what is bad, counts it and adds to `warnings`."""

    calibrated = False  # its timings and its mount come from Tandem's own drivers, and need no survey
    stamps_first_beam = False  # so a scan's time depends on how long its sweep took

    def __init__(self, path: Path) -> None:
        self.path = path
        self.mount, self.upside_down = IDENTITY, False
        self.scans = 0  # how many to expect, for a progress bar
        self.facts: dict[str, str] = {}  # what was found out about the file
        self.counts: Counter[str] = Counter()
        self.warnings: list[str] = []

    @abstractmethod
    def readings(self) -> Iterator[Reading]:
        """In their true order, stamped on the input's own clock, which may step back."""

    @contextlib.contextmanager
    def preview(self) -> Iterator[Iterator[Reading]]:
        """The readings, with nothing counted or warned of."""
        counts, warnings = self.counts.copy(), self.warnings.copy()
        try:
            yield self.readings()
        finally:
            self.counts, self.warnings = counts, warnings


def inventory(counts: Mapping[str, int]) -> str:
    """What a file holds, for an error message."""
    ranked = Counter(counts).most_common()
    listed = ", ".join(f"{count} × {name}" for name, count in ranked[:_MOST_LISTED]) or "nothing"
    return listed + (f" and {len(ranked) - _MOST_LISTED} more kinds" if len(ranked) > _MOST_LISTED else "")


def describe_mount(mount: Transform, upside_down: bool) -> str:
    x, y, yaw = mount
    return f"x {x:.3f} m, y {y:.3f} m, yaw {math.degrees(yaw):.1f}°" + (", upside down" if upside_down else "")
