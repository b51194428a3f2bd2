"""Logs of scans and odometry, streamed as Tandem's messages."""

import importlib.util
from collections import Counter
from pathlib import Path

from bridges.formats.logs.carmen import CarmenLog
from bridges.formats.logs.kinds import bag_files, bag_mark
from bridges.formats.logs.log import Log, LogOptions, inventory
from protocol.errors import InputError

__all__ = ["Log", "LogOptions", "open_log"]


def open_log(path: Path | str, options: LogOptions | None = None) -> Log:
    """The kind of log is found from its content, not its name."""
    path, options = Path(path), options or LogOptions()
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path}: not a file; a log is read twice, so it cannot come from a pipe or a device")
    if path.is_file() and bag_mark(path) is None:
        _refuse_bag_options(path, options)
        return CarmenLog(path, options)
    return _open_binary(path, options)


def _open_binary(path: Path, options: LogOptions) -> Log:
    from bridges.formats.logs.recorded import RecordedLog
    from protocol.recording import is_recording

    if is_recording(path):
        _refuse_bag_options(path, options)
        return RecordedLog(path, options)
    files = bag_files(path) if path.is_dir() else [path]
    if not files:
        holds = inventory(Counter(entry.suffix or entry.name for entry in path.iterdir()))
        raise InputError(f"{path}: no scans. This folder has no bag and no recording; it holds {holds}")
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(f"{path} is a ROS bag, and reading those needs an extra: pip install 'tandemnav[bags]'")
    from bridges.formats.logs.bags.log import BagLog

    return BagLog(path, files, options)


def _refuse_bag_options(path: Path, options: LogOptions) -> None:
    if options.scan_topic or options.odom_topic or options.base_frame:
        raise InputError(f"--scan-topic, --odom-topic and --base-frame are for ROS bags, and {path} is not one")
