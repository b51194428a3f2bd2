"""The lines of a text log, however it was compressed or saved."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridges.formats.logs.log import Log
from protocol.config.text import detect_encoding
from protocol.errors import InputError

MAX_LINE_CHARS = 2**20
# A power cut can leave a long run of zero bytes in a good log, so that much is skipped before giving up.
MAX_SKIPPED_CHARS = 16 * MAX_LINE_CHARS
MAX_LINES_WITHOUT_SCAN, MAX_CHARS_WITHOUT_SCAN = 100_000, 32 * 2**20
_MOST_LINE_NUMBERS = 10
_BLOCK_BYTES = 2**14
OVERLONG = "?"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)


class Lines:
    """Yields numbered lines. Afterwards, `problem` says why the reading ended early, if it did.

    It gives up unless the reader calls `found_scan` now and then, since a small archive can hold terabytes of nothing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None
        self._barren_lines = self._barren_chars = 0

    @property
    def wants_scan(self) -> bool:
        """Whether enough has gone by since the last `found_scan` for a reader that only skims to check a line."""
        return self._barren_lines > 200 or self._barren_chars > MAX_LINE_CHARS

    def found_scan(self) -> None:
        self._barren_lines = self._barren_chars = 0

    def __iter__(self) -> Iterator[tuple[int, str]]:
        number = skipped = 0
        with self._open() as stream:
            try:
                text = io.TextIOWrapper(stream, detect_encoding(stream.peek(4)[:4]), errors="replace")
                while line := text.readline(MAX_LINE_CHARS):
                    number += 1
                    overlong = False
                    while len(line) == MAX_LINE_CHARS and not line.endswith("\n"):
                        overlong, skipped = True, skipped + MAX_LINE_CHARS
                        if skipped > MAX_SKIPPED_CHARS:
                            self.problem = f"line {number} is longer than the limit of {MAX_LINE_CHARS} characters"
                            return
                        line = text.readline(MAX_LINE_CHARS)
                    self._barren_lines += 1
                    self._barren_chars += len(line)
                    if self._barren_lines > MAX_LINES_WITHOUT_SCAN or self._barren_chars > MAX_CHARS_WITHOUT_SCAN:
                        limit = f"{MAX_LINES_WITHOUT_SCAN} lines or {MAX_CHARS_WITHOUT_SCAN // 2**20} MB without a scan"
                        self.problem = f"at line {number}, the limit of {limit} is passed"
                        return
                    yield number, OVERLONG if overlong else line
            except _DAMAGE:
                self.problem = f"the file is cut off or damaged after line {number}"

    def blocks(self, most_without_scan: int) -> Iterator[bytes]:
        """The file's bytes, for one that is not text."""
        with self._open() as stream:
            try:
                while block := stream.read1(_BLOCK_BYTES):
                    yield block
                    self._barren_chars += len(block)
                    if self._barren_chars > most_without_scan:
                        self.problem = f"the limit of {most_without_scan // 1024} kB without a scan is passed"
                        return
            except _DAMAGE:
                self.problem = "the file is cut off or damaged"

    def _open(self) -> Any:
        try:
            with self.path.open("rb") as file:
                head = file.read(8)
            opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), open)
            return opener(self.path, "rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


class BadLines:
    """Counts the lines that a log's reader skips, and warns of them at the end."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._numbers: list[int] = []

    def skip(self, number: int) -> None:
        self._log.counts["bad_lines"] += 1
        if len(self._numbers) < _MOST_LINE_NUMBERS:
            self._numbers.append(number)

    def warn(self, problem: str | None) -> None:
        """`problem` is why the reading ended early, if it did."""
        log = self._log
        if count := log.counts["bad_lines"]:
            numbers = ", ".join(map(str, self._numbers)) + (", ..." if count > len(self._numbers) else "")
            lines = "line" if count == 1 else "lines"
            log.warnings.append(f"{log.path}: skipped {count} bad or cut-off {lines}: {lines} {numbers}")
        if problem:
            log.warnings.append(f"{log.path}: {problem}; what comes before is mapped")
