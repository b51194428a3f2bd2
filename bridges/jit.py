"""numba with fixed signatures and a disk cache keyed by content.

A kernel compiles when its module is imported, so never in mid-drive: an unexpected argument type is an error.
numba's own cache goes by one file's time stamp and sits beside it, which misses edits to callees in other files
and fails in a read-only install.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

os.environ["NUMBA_CACHE_LOCATOR_CLASSES"] = f"{__name__}.ContentLocator"

import numba
from numba.core.caching import _CacheLocator

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(rb"^from ((?:procs|bridges|protocol)[\w.]*) import", re.MULTILINE)


def kernel(signature: str, **options: Any) -> Callable[[Function], Function]:
    """For functions that Python calls. Import callees with `from module import name`, so that edits are seen."""
    return cast("Callable[[Function], Function]", numba.njit(signature, cache=True, error_model="numpy", **options))


def subkernel(function: Function) -> Function:
    """For functions that only kernels call."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast("Function", numba.njit(**options)(function))


@functools.cache
def cache_root() -> Path:
    """The user's cache folder or, where that cannot be written, a private temporary one."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "tandemnav"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.gettempdir()) / f"tandemnav-cache-{os.getuid()}"
        root.mkdir(mode=0o700, exist_ok=True)
        if root.lstat().st_uid != os.getuid():
            return Path(tempfile.mkdtemp(prefix="tandemnav-cache-"))
    return root


@functools.cache
def cache_folder(source: Path) -> Path:
    """Named by the file's content, that of every module of ours that it imports from, and the compiler's version."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version_info[:2]}".encode())
    files = [source]
    for file in files:
        text = file.read_bytes()
        digest.update(text)
        for module in _OWN_IMPORT.findall(text):
            imported = _SOURCE_ROOT / f"{module.decode().replace('.', '/')}.py"
            if imported not in files and imported.is_file():
                files.append(imported)
    return cache_root() / "kernels" / f"{source.stem}-{digest.hexdigest()[:16]}"


class ContentLocator(_CacheLocator):
    def __init__(self, function: Any, source: str) -> None:
        self._py_file, self._line = source, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(cache_folder(Path(self._py_file)))

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, source: str) -> "ContentLocator":
        return cls(function, source)
