"""A disk that fills up ends the recording, but not the mission, and the map still fits."""

import contextlib
import errno
import os
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from protocol.config.run import RunSpec

RESERVE_BYTES = 100 * 10**6
SET_ASIDE_BYTES = 32 * 10**6
FAILURES_PER_WARNING = 1000


def half_limit_bytes(spec: RunSpec) -> int:
    """The recording may take this much, and so may all the tapes together."""
    return round(spec.settings.supervisor.record_limit_mb * 10**6 / 2)


def require_room(folder: Path) -> None:
    disk = os.statvfs(folder)
    if disk.f_bavail * disk.f_frsize < min(RESERVE_BYTES, disk.f_blocks * disk.f_frsize // 2):
        raise OSError(errno.ENOSPC, "the disk is nearly full")


class DiskReservation:
    """Holds disk space against other programs until it is closed. The file has no name, and is never written."""

    def __init__(self, folder: Path) -> None:
        self._file: IO[bytes] | None = None
        with contextlib.suppress(OSError, AttributeError):  # macOS has no posix_fallocate
            self._file, disk = tempfile.TemporaryFile(dir=folder), os.statvfs(folder)  # noqa: SIM115
            os.posix_fallocate(self._file.fileno(), 0, min(SET_ASIDE_BYTES, disk.f_bavail * disk.f_frsize // 4))

    def close(self) -> None:
        if self._file:
            self._file.close()


class BestEffortWriter:
    """Turns a refusal of the disk into a count and, now and then, a warning."""

    def __init__(self, counts: Counter[str], warn: Callable[[str], None]) -> None:
        self._counts, self._warn = counts, warn
        self.last_failure = ""

    def attempt(self, what: str, action: Callable[..., object], *arguments: Any) -> bool:
        try:
            action(*arguments)
        except OSError as error:
            self._counts["failed_writes"] += 1
            self.last_failure = f"cannot write {what}: {error.strerror}"
            if self._counts["failed_writes"] % FAILURES_PER_WARNING == 1:
                self._warn(self.last_failure)
            return False
        return True
