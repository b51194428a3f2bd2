"""The sources of `bridges.firmware` as files for a board, which has no packages and no `typing`."""

import dataclasses
import re
import zlib
from importlib.resources import files

from bridges.bundle.shrink import shrink
from bridges.maqueen.tuning import Tuning

MAIN = "main.py"
_OWN_IMPORT = re.compile(r"^from bridges\.firmware\.(\w+)", re.MULTILINE)
_ONLY_FOR_TYPES = re.compile(
    r"^(from (typing|collections\.abc) import .*\n|if TYPE_CHECKING:\n(    .*\n)+)\n?", re.MULTILINE
)


def link_files() -> dict[str, str]:
    """The open link for any MicroPython board, comments and all."""
    return _gather("link_main")


def microbit_files(tuning: Tuning) -> dict[str, str]:
    """The Maqueen's program, as small as it goes. Only tuning.py stays readable."""
    values = "".join(f"{name}={value!r}\n" for name, value in dataclasses.asdict(tuning).items())
    return {"tuning.py": _sealed(values), **shrink(_gather("microbit_main"))}


def is_unedited(text: str) -> bool:
    """Whether this is a tuning.py just as `microbit_files` made it, for whatever settings."""
    return text == _sealed(text.rpartition("#")[0])


def _sealed(text: str) -> str:
    return f"{text}#{zlib.crc32(text.encode()):08x}\n"


def _gather(main: str) -> dict[str, str]:
    """This module as main.py, after all that it needs. Each file comes after those that it imports."""
    found: dict[str, str] = {}

    def visit(module: str) -> None:
        source = (files("bridges.firmware") / f"{module}.py").read_text("utf-8")
        for needed in _OWN_IMPORT.findall(source):
            if f"{needed}.py" not in found:
                visit(needed)
        found[MAIN if module == main else f"{module}.py"] = _ONLY_FOR_TYPES.sub("", _OWN_IMPORT.sub(r"from \1", source))

    visit(main)
    return found
