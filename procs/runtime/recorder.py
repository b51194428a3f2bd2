"""A recording that ends with a warning, not an exception, when the disk is full."""

import contextlib
from collections import Counter
from collections.abc import Callable
from typing import Any

from procs.runtime.disk import half_limit_bytes, require_room
from procs.runtime.parked import RestingFilter
from protocol.codec import Envelope
from protocol.config.run import RunSpec
from protocol.recording import RecordingWriter

CHECK_EVERY_BYTES = 2**18


class Recorder:
    def __init__(self, spec: RunSpec, warn: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.recording = spec.settings.supervisor.record
        self._folder, self._warn = spec.path, warn
        packs = {"in_site": bool(spec.site), "always": True, "never": False}[spec.settings.supervisor.pack_scans]
        self._writer = RecordingWriter(spec.path, half_limit_bytes(spec), packs)
        self._unchecked_bytes = CHECK_EVERY_BYTES
        self._resting = RestingFilter()

    def add(self, frame: bytes, envelope: Envelope[Any]) -> None:
        if not self.recording:
            self.counts["unrecorded"] += 1
            return
        if not self._resting.passes(envelope):
            self.counts["left_out_parked"] += 1
            return
        try:
            self._unchecked_bytes += len(frame)
            if self._unchecked_bytes >= CHECK_EVERY_BYTES:
                self._check()
            self._writer.add(frame, envelope)
        except OSError as error:
            self._end(error)

    def flush(self) -> None:
        try:
            self._writer.flush()
        except OSError as error:
            self._end(error)

    def close(self) -> None:
        self.recording = False
        with contextlib.suppress(OSError):
            self._writer.close()

    def _end(self, error: OSError) -> None:
        self.close()
        self._warn(f"the recording ends here: {error.strerror}. The mission goes on")

    def _check(self) -> None:
        self._unchecked_bytes = 0
        require_room(self._folder)
        if deleted := self._writer.deleted_segments:
            if "deleted_segments" not in self.counts:
                self._warn(
                    "the recording has reached its half of supervisor.record_limit_mb, and drops its oldest part"
                )
            self.counts["deleted_segments"] = deleted
