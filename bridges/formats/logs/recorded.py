"""One of Tandem's own recordings as a log: its sensors' messages, without what the nodes made of them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from bridges.formats.logs.log import Log, LogOptions, Reading, inventory
from protocol.errors import InputError
from protocol.messages import AppliedVelocity, ImuState, LidarScan, WheelState
from protocol.recording import Recording
from protocol.topics import BY_TYPE


class RecordedLog(Log):
    calibrated = True

    def __init__(self, path: Path, options: LogOptions) -> None:
        super().__init__(path)
        if options.mount is not None or options.upside_down:
            raise InputError(f"{path}: a recording's scans already have the lidar's mount applied")
        self._recording = Recording(path)
        self._kinds = (LidarScan, WheelState, ImuState, AppliedVelocity) if options.odometry else (LidarScan,)
        self.scans = sum(1 for _ in self._recording.read([LidarScan]))
        if not self.scans:
            topics = Counter(BY_TYPE[type(envelope.body)].name for _, envelope in self._recording.read())
            raise InputError(f"{path}: no scans; this recording holds {inventory(topics)}")
        self.facts = {"format": "Tandem recording", "odometry": "as recorded" if options.odometry else "none"}

    def readings(self) -> Iterator[Reading]:
        for _, envelope in self._recording.read(self._kinds):
            yield envelope.body
        if self._recording.malformed:
            self.counts["bad_messages"] = self._recording.malformed
            self.warnings.append(f"{self.path}: skipped {self._recording.malformed} bad messages")
        self.warnings += [f"{file} is cut off; what comes before is mapped" for file in self._recording.cut_files]
