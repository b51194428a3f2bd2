"""numba with fixed signatures and a disk cache keyed by content.

A kernel compiles when its module is imported, so never in mid-drive: an unexpected argument type is an error.
numba's own cache goes by one file's time stamp and sits beside it, which misses edits to callees in other files
and fails in a read-only install. So kernels name their own cache locator, by numba's `CACHE_LOCATOR_CLASSES`.
"""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.errors import NumbaError

from bridges.compiler.cache import cache_folder, discard, discard_if_damaged
from protocol.errors import TandemError

# The versions on which the quick load has been tested. It relies on numba's internals, so others load the slow way.
QUICK_LOAD_VERSIONS = ((0, 62), (0, 68))
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
SUBKERNEL_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str, **options: Any) -> Callable[[Function], Function]:
    """For functions that Python calls. Import callees with `from module import name`, so that edits are seen."""

    def compiled(function: Function) -> Function:
        source = Path(inspect.getfile(function))
        decorate = numba.njit(signature, cache=True, **OPTIONS, **options)
        discard_if_damaged(source)
        with _own_cache(), _quick_load():
            try:
                dispatcher = decorate(function)
            except NumbaError:
                raise
            except Exception:  # unpickling a damaged file can raise anything
                discard(source)
                dispatcher = decorate(function)
        if hasattr(dispatcher, "stats") and dispatcher.stats.cache_path != str(cache_folder(source)):
            raise TandemError(f"numba {numba.__version__} ignores Tandem's kernel cache; install the locked version")
        return cast("Function", dispatcher)

    return compiled


def subkernel(function: Function) -> Function:
    """For functions that only kernels call. They are inlined, since a call passes each array field by field."""
    return cast("Function", numba.njit(**OPTIONS, **SUBKERNEL_OPTIONS)(function))


class ContentLocator:
    """Tells numba where one function's compiled code is kept."""

    def __init__(self, function: Any, source: str) -> None:
        self._py_file, self._line = source, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, source: str) -> "ContentLocator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(cache_folder(Path(self._py_file)))

    def ensure_cache_path(self) -> None:
        cache_folder(Path(self._py_file)).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return str(self._line)


@contextlib.contextmanager
def _own_cache() -> Iterator[None]:
    """Only for the length of the block, so that a user's own numba code keeps numba's usual cache."""
    config: Any = numba.config
    config.reload_config()  # or numba would do so later, and undo the change
    usual, config.CACHE_LOCATOR_CLASSES = getattr(config, "CACHE_LOCATOR_CLASSES", ""), f"{__name__}.ContentLocator"
    try:
        yield
    finally:
        config.CACHE_LOCATOR_CLASSES = usual


@contextlib.contextmanager
def _quick_load() -> Iterator[None]:
    """numba refreshes its whole compiler before each load, which takes ten times as long as loading every kernel.

    Compiled code needs only the runtime, and a kernel that is not in the cache refreshes the compiler itself.
    """
    if not QUICK_LOAD_VERSIONS[0] <= numba.version_info.short <= QUICK_LOAD_VERSIONS[1]:
        yield
        return
    from numba.core.caching import Cache
    from numba.core.runtime import rtsys

    def load_without_refresh(cache: Cache, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        context.refresh = lambda: None
        try:
            return usual(cache, signature, context)
        finally:
            del context.refresh

    usual, Cache.load_overload = Cache.load_overload, load_without_refresh  # type: ignore[method-assign]
    try:
        yield
    finally:
        Cache.load_overload = usual  # type: ignore[method-assign]
