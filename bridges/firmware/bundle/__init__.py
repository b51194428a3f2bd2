"""The sources of `bridges.firmware` as files for a board, which has no packages and no `typing`."""

import dataclasses
import re
import zlib
from importlib.resources import files

from bridges.firmware.bundle.shrink import shrink
from bridges.firmware.bundle.tuning import Tuning

MAIN = "main.py"
_OWN_IMPORT = re.compile(r"^from bridges\.firmware\.(\w+)\.(\w+)", re.MULTILINE)
_ONLY_FOR_TYPES = re.compile(
    r"^(from (typing|collections\.abc) import .*\n|if TYPE_CHECKING:\n(    .*\n)+)\n?", re.MULTILINE
)


def link_files() -> dict[str, str]:
    """The open link for any MicroPython board, comments and all."""
    return _gather("open_link", "link_main")


def microbit_files(tuning: Tuning) -> dict[str, str]:
    """The Maqueen's program, as small as it goes. Only tuning.py stays readable."""
    values = "".join(f"{name}={value!r}\n" for name, value in dataclasses.asdict(tuning).items())
    return {"tuning.py": _sealed(values), **shrink(_gather("maqueen", "microbit_main"))}


def is_unedited(text: str) -> bool:
    """Whether this is a tuning.py just as `microbit_files` made it, for whatever settings."""
    return text == _sealed(text.rpartition("#")[0])


def _sealed(text: str) -> str:
    return f"{text}#{zlib.crc32(text.encode()):08x}\n"


def _gather(package: str, main: str) -> dict[str, str]:
    """This module as main.py, after all that it needs. Each file comes after those that it imports."""
    found: dict[str, str] = {}

    def visit(package: str, module: str) -> None:
        source = (files("bridges.firmware") / package / f"{module}.py").read_text("utf-8")
        for its_package, needed in _OWN_IMPORT.findall(source):
            if f"{needed}.py" not in found:
                visit(its_package, needed)
        found[MAIN if module == main else f"{module}.py"] = _ONLY_FOR_TYPES.sub("", _OWN_IMPORT.sub(r"from \2", source))

    visit(package, main)
    return found
