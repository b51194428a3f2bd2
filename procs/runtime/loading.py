"""Keeps the garbage collector away from libraries, which are never garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Collecting would take a fifth of numba's import time, pause the run later, and unshare a forked child's pages."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
