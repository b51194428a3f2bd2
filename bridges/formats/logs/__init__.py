"""Logs of scans and odometry, streamed as Tandem's messages."""

import importlib.util
import itertools
from collections import Counter
from dataclasses import replace
from pathlib import Path

from bridges.formats.logs.carmen import CarmenLog, is_carmen
from bridges.formats.logs.kinds import bag_files, bag_mark
from bridges.formats.logs.lines import Lines
from bridges.formats.logs.log import Log, LogOptions, inventory
from protocol.errors import InputError

__all__ = ["Log", "LogOptions", "open_log"]

HEAD_LINES, HEAD_CHARS, CAPTURE_HEAD_BYTES = 20_000, 2**20, 2**16  # from which the kind of file is told
_TEXT_BYTES = b"\0\t\r\n" + bytes(range(32, 127))  # in UTF-16 too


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
        return _open_stream(path, options)
    _refuse_dump_options(path, options)
    return _open_binary(path, options)


def _open_stream(path: Path, options: LogOptions) -> Log:
    """A CARMEN log, a text dump or a serial capture, any of which may be compressed."""
    if model := options.lidar or _captured_lidar(path):
        from bridges.formats.logs.capture import CaptureLog

        _refuse_dump_options(path, replace(options, lidar=None))
        return CaptureLog(path, model, options)
    head, size = [], 0
    for number, text in itertools.islice(Lines(path), HEAD_LINES):
        if is_carmen(text) or (size := size + len(text)) > HEAD_CHARS:
            break
        head.append((number, text))
    if head and not is_carmen(text):
        from bridges.formats.logs.dumps.log import DumpLog
        from bridges.formats.logs.dumps.table import find_table

        if table := find_table(head):
            return DumpLog(path, table, options)
    log = CarmenLog(path, options)
    _refuse_dump_options(path, options)
    return log


def _captured_lidar(path: Path) -> str | None:
    head = b"".join(Lines(path).blocks(CAPTURE_HEAD_BYTES))
    if len(head.translate(None, _TEXT_BYTES)) <= len(head) // 20:
        return None
    from bridges.devices.lidars.capture import lidar_in

    return lidar_in(head)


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
        raise InputError(
            f"{path} is a ROS bag, which needs tandemnav[bags]: in Tandem's folder, run pip install '.[bags]'"
        )
    from bridges.formats.logs.bags.log import BagLog

    return BagLog(path, files, options)


def _refuse_bag_options(path: Path, options: LogOptions) -> None:
    if options.scan_topic or options.odom_topic or options.base_frame:
        raise InputError(f"--scan-topic, --odom-topic and --base-frame are for ROS bags, and {path} is not one")


def _refuse_dump_options(path: Path, options: LogOptions) -> None:
    if options.columns or options.range_unit or options.angle_unit or options.field_of_view or options.scan_rate:
        names = "--columns, --range-unit, --angle-unit, --fov and --scan-rate"
        raise InputError(f"{names} are for CSV and text dumps, and {path} is not one")
    if options.lidar:
        raise InputError(f"--lidar is for raw serial captures, and {path} is not one")
