"""The `export` command: a run as an MCAP file that Foxglove and Lichtblick can show."""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from bridges.formats.foxglove.export import Shown, from_recording, from_results
from bridges.formats.foxglove.writer import ProtobufWriter
from bridges.formats.maps import MAP_FILE, read_ros_map, read_tum
from procs.cli.display import Display, printable
from protocol.errors import InputError, TandemError
from protocol.recording import Recording, is_recording

EXPORT_FILE = "foxglove.mcap"
_TRAJECTORY_FILE = "trajectory.tum"


def add_export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN_DIR", help="a run folder, or one file of its recording")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=f"a new file (default: {EXPORT_FILE} in the run folder)"
    )


def run_export(args: argparse.Namespace) -> int:
    with Display() as display:
        shown, target = _open(args.run, display), _target(args.run, args.out)
        counts = _write(shown, target)
    print(f"Wrote {printable(str(target))}: {', '.join(f'{count} × {topic}' for topic, count in counts.items())}")
    print("Open it in Foxglove or Lichtblick, add a 3D panel, and turn the topics on.")
    return 0


def _open(run: Path, display: Display) -> Iterator[Shown]:
    if is_recording(run):
        return _with_progress(Recording(run), display)
    if (run / MAP_FILE).is_file() and (run / _TRAJECTORY_FILE).is_file():
        return from_results(read_ros_map(run / MAP_FILE), *read_tum(run / _TRAJECTORY_FILE))
    problem = "not a run folder or a recording" if run.exists() else "no such file or folder"
    raise InputError(f"{run}: {problem}")


def _with_progress(recording: Recording, display: Display) -> Iterator[Shown]:
    for shown in from_recording(envelope for _, envelope in recording.read()):
        display.show("Exporting", recording.progress)
        yield shown
    for file in recording.cut_files:
        display.say(f"warning: {file} is cut off; what comes before is exported")


def _target(run: Path, out: Path | None) -> Path:
    if out is None:
        return (run if run.is_dir() else run.parent) / EXPORT_FILE
    target = out / EXPORT_FILE if out.is_dir() else out
    if target.exists():
        raise InputError(f"--out {target}: the file exists, and export does not overwrite it")
    return target


def _write(shown: Iterator[Shown], target: Path) -> Counter[str]:
    partial = target.with_name(f".{target.name}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; give --out FILE") from None
    try:
        with file:
            writer = ProtobufWriter(file)
            for topic, time_ns, message in shown:
                writer.add(topic, time_ns, message)
            writer.finish()
        if not writer.counts:
            raise InputError("the recording holds no scans, poses or maps to export")
        partial.replace(target)
    except OSError as error:
        raise TandemError(f"cannot write {target}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
    return writer.counts
