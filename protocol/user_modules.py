"""A user's modules that are named like Tandem's packages: `config` is theirs, and any other is named as a clash."""

import functools
import importlib
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

from protocol.errors import InputError

RESERVED = ("protocol", "bridges", "procs")
_MARK_OF_TANDEM = "procs/table.py"  # the packages beside it are a copy of Tandem's, and not a user's
_own_folder: list[str] = []  # that of the own code which was loaded last, if any


def look_beside(folder: str) -> None:
    """Call it before own code is loaded from `folder`, whose `config` then goes before any other."""
    _own_folder[:] = [folder]
    if (file := _file_of("config", [folder])) and file != _source_of(sys.modules.get("config")):
        for name in [name for name in sys.modules if name.partition(".")[0] == "config"]:
            del sys.modules[name]
    for name in RESERVED:
        if _file_of(name, [folder]):
            vars(importlib.import_module(name))["__getattr__"] = functools.partial(_as_submodule, name)


def config_spec() -> ModuleSpec | None:
    """The user's `config`, wherever ours stands on the path. It is a package, so released names still import."""
    if (file := _file_of("config", [*_own_folder, *sys.path])) is None:
        return None
    spec = ModuleSpec("config", None) if file.is_dir() else spec_from_file_location("config", file)
    assert spec is not None
    spec.submodule_search_locations = [str(file)] if file.is_dir() else spec.submodule_search_locations or []
    return spec


def is_users(name: str) -> bool:
    """Whether this module lies in a user's package `config`."""
    top, *rest = name.split(".")
    return top == "config" and bool(rest and _file_of(rest[0], getattr(sys.modules.get(top), "__path__", ())))


def refuse_hidden(name: str, path: Sequence[str] | None) -> None:
    """Raises `InputError` if own code asks a package of ours for what it lacks, and has its own of that name."""
    package = name.rpartition(".")[0]
    if package in RESERVED and (file := _file_of(package, sys.path)) and not PathFinder.find_spec(name, path):
        raise InputError(f"{file} clashes with Tandem's package {package}, which has no {name}; rename yours")


def _as_submodule(package: str, name: str) -> ModuleType:
    """Sends `protocol.name` and `from protocol import *` the way of an import, and so to `refuse_hidden`."""
    if name.startswith("_") and name != "__all__":
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


def _source_of(module: ModuleType | None) -> Path | None:
    source = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return Path(source).resolve() if source else None


def _file_of(name: str, folders: Iterable[str]) -> Path | None:
    """The first package or module of this name that is not Tandem's. A folder with no Python in it is neither."""
    for folder in folders:
        package = Path(folder, name).absolute()
        is_ours = Path(folder, _MARK_OF_TANDEM).exists()
        for file in (*([] if is_ours else [package / "__init__.py"]), package.with_suffix(".py")):
            if file.is_file():
                return file.resolve()
        if not is_ours and any(package.glob("*.py")):
            return package.resolve()
    return None
