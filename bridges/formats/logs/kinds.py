"""Telling binary logs apart by their first bytes."""

import re
from pathlib import Path

from protocol.errors import InputError

ROS1_BAG, SQLITE, MCAP, ZSTD = b"#ROSBAG", b"SQLite format 3", b"\x89MCAP", b"\x28\xb5\x2f\xfd"
_PART = re.compile(r"([^.].*?)(?:_(\d{1,9}))?\.(?:db3|mcap|bag)(?:\.zstd|\.active)?", re.IGNORECASE)


def bag_mark(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return next((mark for mark in (ROS1_BAG, SQLITE, MCAP, ZSTD) if head.startswith(mark)), None)


def bag_files(folder: Path) -> list[Path]:
    """The parts of a split bag, in order. `metadata.yaml` adds nothing needed, and an unfinished bag lacks it."""
    try:
        files = sorted((file for file in folder.iterdir() if file.is_file()), reverse=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    # Where a part is there both packed and unpacked, the unpacked one comes last and wins.
    parts = {(name[1], int(name[2] or 0)): file for file in files if (name := _PART.fullmatch(file.name))}
    if len({series for series, _ in parts}) > 1:
        names = sorted(part.name for part in parts.values())
        raise InputError(f"{folder} holds several bags; give one of {', '.join(names[:8])}")
    return [parts[key] for key in sorted(parts)]
