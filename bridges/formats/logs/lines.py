"""The lines of a text log, however it was compressed or saved."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from config.text import detect_encoding
from protocol.errors import InputError

MAX_LINE_CHARS = 2**20
# A power cut can leave a long run of zero bytes in a good log, so that much is skipped before giving up.
MAX_SKIPPED_CHARS = 16 * MAX_LINE_CHARS
MAX_LINES_WITHOUT_SCAN, MAX_CHARS_WITHOUT_SCAN = 100_000, 32 * 2**20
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

    def _open(self) -> Any:
        try:
            with self.path.open("rb") as file:
                head = file.read(8)
            opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), open)
            return opener(self.path, "rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
