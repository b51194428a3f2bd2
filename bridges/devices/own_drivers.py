"""Loads a user's own driver, named in the settings as `[folder/]module:Class`."""

import importlib
import sys
import traceback
import zlib
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any

from protocol import user_modules
from protocol.errors import InputError


def is_own(name: str) -> bool:
    return ":" in name


def load_own(reference: str, setting: str) -> Any:
    """The object that `reference` names. `setting` says where it was named, for errors."""
    location, _, name = reference.rpartition(":")
    folder, _, module_name = location.rpartition("/")
    try:
        module = _import_from(folder, module_name)
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"{setting}: {_explain(error, module_name, folder)}") from None
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(f"{setting}: {module_name} has no {name}; it defines {', '.join(classes) or 'nothing'}")
    return getattr(module, name)


def describe_failure(error: Exception) -> str:
    """An exception from a user's code, with the file and line that raised it."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    if isinstance(error, InputError):  # it says all there is to say, and Tandem's own file would only mislead
        return str(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {type(error).__name__}: {error}"


def _import_from(folder: str, module_name: str) -> ModuleType:
    """From `folder` if it is there, and otherwise from the installed packages."""
    top, dot, rest = module_name.partition(".")
    importlib.invalidate_caches()
    spec = PathFinder.find_spec(top, [folder]) if folder else None
    if spec is None:
        return importlib.import_module(module_name)
    user_modules.look_beside(folder)
    # A private name, since a user's `protocol.py` or `serial.py` must neither hide ours nor be hidden by it.
    private = f"own_{zlib.crc32(folder.encode(errors='replace')):08x}_{top}"
    if private not in sys.modules:
        if folder not in sys.path:
            sys.path.append(folder)  # for the modules that it imports from beside it
        spec.name = private
        if spec.origin and spec.loader:
            spec.loader = type(spec.loader)(private, spec.origin)  # type: ignore[call-arg]
        module = sys.modules[private] = module_from_spec(spec)
        try:
            if spec.origin and spec.loader:
                spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[private]
            raise
    return importlib.import_module(private + dot + rest)


def _explain(error: Exception, module_name: str, folder: str) -> str:
    if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
        where = f"in {folder}" if folder else "beside the robot file"
        return f"there is no {module_name.replace('.', '/')}.py {where}, and no such module is installed"
    return f"{module_name} does not load: {describe_failure(error)}"
