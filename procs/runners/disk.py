"""Recording stops before the disk is full, so that the journal and the map still fit."""

import errno
import os
from pathlib import Path

from config.run import RunSpec

RESERVE_BYTES = 100 * 10**6


def half_limit_bytes(spec: RunSpec) -> int:
    """The recording may take this much, and so may all the tapes together."""
    return round(spec.settings.supervisor.record_limit_mb * 10**6 / 2)


def require_room(folder: Path) -> None:
    disk = os.statvfs(folder)
    if disk.f_bavail * disk.f_frsize < min(RESERVE_BYTES, disk.f_blocks * disk.f_frsize // 2):
        raise OSError(errno.ENOSPC, "the disk is nearly full")
