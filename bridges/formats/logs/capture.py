"""A raw serial capture of a lidar as a log. The live driver's own parser reads it."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from bridges.devices.lidars.capture import scans_in
from bridges.formats.logs.lines import Lines
from bridges.formats.logs.log import Log, LogOptions, Reading, describe_mount
from protocol.config.loader import apply_overrides, load_settings
from protocol.errors import InputError
from protocol.messages import LidarScan

_MOST_BYTES_WITHOUT_SCAN = 2**20
_MOST_BROKEN = 0.1  # of the turns; a serial line loses a few


class CaptureLog(Log):
    def __init__(self, path: Path, model: str, options: LogOptions) -> None:
        super().__init__(path)
        overrides = [f"lidar.model={model}", *["lidar.upside_down=true"] * options.upside_down]
        if options.mount is not None:
            x, y, yaw = options.mount
            overrides += [f"lidar.x={x}", f"lidar.y={y}", f"lidar.yaw_deg={math.degrees(yaw) % 360}"]
        self._settings = apply_overrides(options.settings or load_settings(), overrides)
        lidar = self._settings.lidar
        self.mount, self.upside_down = (lidar.x, lidar.y, math.radians(lidar.yaw_deg)), lidar.upside_down
        self.scans = sum(1 for _ in self._scans(Lines(path), Counter()))
        if not self.scans:
            raise InputError(
                f"{path}: no scans. It holds no whole turn of a lidar {model}; --lidar names another model"
            )
        self.facts = {
            "format": f"serial capture of a lidar {model} (--lidar)",
            "odometry": "none",
            "mount": describe_mount(self.mount, self.upside_down),
        }

    def readings(self) -> Iterator[Reading]:
        source = Lines(self.path)
        yield from self._scans(source, self.counts)
        if (broken := self.counts["broken_turns"]) > _MOST_BROKEN * self.scans:
            self.warnings.append(f"{self.path}: {broken} turns are skipped because bytes are missing or damaged")
        if source.problem:
            self.warnings.append(f"{self.path}: {source.problem}; what comes before is mapped")

    def _scans(self, source: Lines, counts: Counter[str]) -> Iterator[LidarScan]:
        for scan in scans_in(
            source.blocks(_MOST_BYTES_WITHOUT_SCAN), self._settings.lidar.model, self._settings, counts
        ):
            source.found_scan()
            yield scan
