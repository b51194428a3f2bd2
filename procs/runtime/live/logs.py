"""One JSON-lines log for each process, in the run folder."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

# structlog imports rich, if it can, for a console that these logs never reach. That would double its import time.
if "rich" in sys.modules:
    import structlog
else:
    sys.modules["rich"] = None  # type: ignore[assignment]
    try:
        import structlog
    finally:
        del sys.modules["rich"]

MAX_LOG_BYTES = 4 * 2**20


class _LogFile:
    """Keeps the newest lines and one older file. A full disk loses lines, not the process."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
                full = file.tell() > MAX_LOG_BYTES
            if full:
                self._path.replace(self._path.with_suffix(".old.jsonl"))

    debug = info = warning = error = critical = _write


def log_path(folder: Path, process: str) -> Path:
    return folder / "logs" / f"{process}.jsonl"


def open_log(folder: Path, process: str) -> Any:
    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(json.dumps),
    ]
    return structlog.wrap_logger(_LogFile(log_path(folder, process)), processors).bind(process=process)
