"""numba with fixed signatures and a disk cache keyed by content.

A kernel compiles when its module is imported, so never in mid-drive: an unexpected argument type is an error.
numba's own cache goes by one file's time stamp and sits beside it, which misses edits to callees in other files
and fails in a read-only install.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

os.environ["NUMBA_CACHE_LOCATOR_CLASSES"] = f"{__name__}.ContentLocator"

import numba
from numba.core.caching import Cache, _CacheLocator
from numba.core.runtime import rtsys

from bridges.compiler.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str, **options: Any) -> Callable[[Function], Function]:
    """For functions that Python calls. Import callees with `from module import name`, so that edits are seen."""
    return cast("Callable[[Function], Function]", numba.njit(signature, cache=True, error_model="numpy", **options))


def subkernel(function: Function) -> Function:
    """For functions that only kernels call."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast("Function", numba.njit(**options)(function))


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


def _load_without_compiler(cache: Cache, signature: Any, context: Any, load: Any = Cache.load_overload) -> Any:
    """numba refreshes its whole compiler before each load, which takes ten times as long as loading every kernel.

    Compiled code needs only the runtime, and a kernel that is not in the cache refreshes the compiler itself.
    """
    rtsys.initialize(context)
    context.refresh = lambda: None
    try:
        return load(cache, signature, context)
    finally:
        del context.refresh


Cache.load_overload = _load_without_compiler  # type: ignore[method-assign]
