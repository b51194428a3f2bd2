"""Logs that other software recorded, streamed as Tandem's messages."""

from pathlib import Path

from bridges.logs.carmen import CarmenLog
from bridges.logs.log import Log, LogOptions
from protocol.errors import InputError

__all__ = ["Log", "LogOptions", "open_log"]


def open_log(path: Path | str, options: LogOptions | None = None) -> Log:
    """The kind of log is found from its content, not its name."""
    path, options = Path(path), options or LogOptions()
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    return CarmenLog(path, options)
