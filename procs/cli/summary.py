"""How a run ended: `summary.json`, and a few lines for the user."""

import json
import os
import sys
from typing import Any

from procs.cli.display import clock, printable
from procs.runtime.report import Result
from protocol.config.run import RunSpec
from protocol.errors import TandemError
from protocol.files import write_atomically

SUMMARY_FILE = "summary.json"
SUMMARY_VERSION = 1
_HEADINGS = {"done": "Done", "failed": "Failed", "duration": "Ended", "down": "Shut down", "interrupted": "Stopped"}


def finish(spec: RunSpec, result: Result, **more: Any) -> int:
    """Writes and prints the summary, with `more` in the file, and returns the exit status.

    Any `warnings` in `more` come before the processes' own.
    """
    summary = write_summary(spec, result, **more)
    if result.exit_status == 0 or (spec.path / "map.png").exists():
        print("\n".join(_lines(spec, summary)))
    for warning in summary["warnings"]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if result.exit_status:
        failure = TandemError(printable(result.reason))
        failure.exit_status = result.exit_status
        raise failure
    return 0


def write_summary(spec: RunSpec, result: Result, **more: Any) -> dict[str, Any]:
    doubts = [text for process in result.processes.values() for text in process.get("warnings", ())]
    warnings = list(dict.fromkeys([*more.pop("warnings", ()), *doubts]))
    summary = _summarise(spec, result) | more | {"warnings": warnings, "processes": result.processes}
    try:
        write_atomically(spec.path / SUMMARY_FILE, json.dumps(summary, indent=2).encode() + b"\n")
    except OSError as error:
        print(f"warning: cannot write {spec.path / SUMMARY_FILE}: {error.strerror}", file=sys.stderr)
    return summary


def _summarise(spec: RunSpec, result: Result) -> dict[str, Any]:
    processes = result.processes.values()
    summary = {
        "version": SUMMARY_VERSION,
        "command": spec.command,
        "outcome": result.outcome,
        "reason": result.reason,
        "duration_s": round(result.duration_s, 3),
        "startup_s": round(result.startup_s, 3),
        "cpu_s": round(sum(os.times()[:2]) if spec.lockstep else sum(each.get("cpu_s", 0) for each in processes), 2),
        "drops": sum(each.get("drops", 0) for each in processes),
        "restarts": sum(each.get("restarts", 0) for each in processes),
    }
    if result.mission:
        summary |= {"mapped_m2": round(result.mission.mapped_m2, 1), "unreachable": result.mission.unreachable}
    return summary | result.processes.get("sim", {}).get("facts", {})


def _lines(spec: RunSpec, summary: dict[str, Any]) -> list[str]:
    reason = "" if summary["outcome"] == "failed" else f": {printable(summary['reason'])}"
    figures = [f"{summary['mapped_m2']:g} m² mapped"] if summary.get("mapped_m2") else []
    figures += [f"{key}: {summary[key]}" for key in ("scans", "contacts", "restarts", "drops") if key in summary]
    whose = "the log" if spec.mission == "map" else "robot time"
    elapsed = clock(summary["duration_s"]) + (f" of {whose}" if spec.lockstep else "")
    count = len(summary["warnings"])
    heading = _HEADINGS[summary["outcome"]] + (f", with {count} warning{'s' * (count > 1)}," if count else "")
    lines = [f"{heading} after {elapsed}{reason}", ", ".join(figures)]
    folder = os.path.relpath(spec.path) if spec.path.is_relative_to(os.getcwd()) else spec.folder
    has_map = (spec.path / "map.png").exists()
    return [*lines, f"Map: {folder}/map.png (for ROS tools: map.yaml)" if has_map else f"Run folder: {folder}"]
