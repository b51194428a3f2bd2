"""Progress on standard error: one line that is redrawn on a terminal, and a line now and then anywhere else."""

import os
import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from procs.runtime.report import Progress

REDRAW_S, PLAIN_LINE_S = 0.1, 5.0
BAR_WIDTH = 24


def printable(text: str) -> str:
    """Names come from users and devices, and must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


class Display:
    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._next_draw = 0.0
        self._news = self._dashboard = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._write("")

    def show(self, text: str, share_done: float | None = None) -> None:
        """Cheap to call often. With `share_done`, a bar comes first."""
        if (now := time.monotonic()) < self._next_draw:
            return
        self._next_draw = now + (REDRAW_S if self._on_terminal else PLAIN_LINE_S)
        if share_done is not None:
            text = f"[{'#' * round(share_done * BAR_WIDTH):<{BAR_WIDTH}}] {share_done:4.0%}  {text}"
        if self._on_terminal:
            self._write(printable(text)[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1])
        else:
            self.say(text)

    def say(self, text: str) -> None:
        """A line that stays."""
        self._write(printable(text) + "\n")

    def progress(self, progress: "Progress") -> None:
        if progress.dashboard and progress.dashboard != self._dashboard and not progress.starting:
            self._dashboard = progress.dashboard
            self._write("")
            print(f"Dashboard: {progress.dashboard}", flush=True)
        news = f"starting {', '.join(progress.waiting_for)}" if progress.starting else _describe(progress)
        if (self._on_terminal or news != self._news) and time.monotonic() >= self._next_draw:
            self._news = news
            self.show(f"{clock(progress.elapsed_s)}  {news}")

    def notice(self, process: str, text: str, warning: bool) -> None:
        self.say(f"warning: {process}: {text}" if warning else text)

    def _write(self, text: str) -> None:
        sys.stderr.write(f"\r\x1b[K{text}" if self._on_terminal else text)
        sys.stderr.flush()


def _describe(progress: "Progress") -> str:
    parts = []
    if mission := progress.mission:
        parts += [mission.state.value, f"{mission.mapped_m2:.0f} m²" * (mission.mapped_m2 > 0), mission.detail]
    if progress.motor and progress.motor.reason not in parts:
        parts.append(progress.motor.reason)
    return "  ".join(filter(None, parts))
