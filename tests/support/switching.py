"""Switches one mechanism off, in a process of its own, and runs the test that should notice."""

import importlib
import inspect
import multiprocessing
import os
import re
import signal
import textwrap
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import pytest

from tests.support.shared import ROOT

NOTICED, UNNOTICED = "noticed", "unnoticed"
LONGEST_TEST_S = 120
PRELOADED = ["tests.conftest", "tests.support.simulated", "scipy.ndimage", "scipy.spatial", __name__] + [
    f"procs.nodes.{name}.node" for name in ("motor", "planner", "mapper", "pose", "sensors", "uart")
]


class Replacement(NamedTuple):
    """`make` is given the real function, and returns the one to take its place."""

    make: Callable


def gives(value=None):
    """The function does nothing, and returns this."""
    return Replacement(lambda real: lambda *_, **__: value)


def passes(index):
    """The function returns this one of its arguments."""
    return Replacement(lambda real: lambda *args: args[index])


def edit(old, new):
    """A copy of the function with one phrase changed, for a mechanism that has no name of its own."""

    def make(real):
        source, made = textwrap.dedent(inspect.getsource(real)).removeprefix("@property\n"), {}
        if source.count(old) != 1:
            raise LookupError(f"{real.__qualname__} has {old!r} {source.count(old)} times")
        exec(source.replace(old, new), real.__globals__, made)
        return made[real.__name__]

    return Replacement(make)


def never(condition):
    return edit(condition, "False")


def always(condition):
    return edit(condition, "True")


class Switch(NamedTuple):
    """`off` is a constant's new value, or a `Replacement`. `test` begins the name of one test, after `test_`."""

    module: str
    name: str
    target: str
    off: object
    test: str

    def apply(self, patch):
        *classes, attribute = self.target.split(".")
        owner = importlib.import_module(f"procs.nodes.{self.module}")
        for name in classes:
            owner = getattr(owner, name)
        real, off = vars(owner)[attribute], self.off
        if isinstance(off, Replacement):
            off = property(off.make(real.fget)) if isinstance(real, property) else off.make(real)
        patch.setattr(owner, attribute, off)

    def tests(self):
        return [f"{path}::test_{name}" for path, name in _all_tests() if self.test and name.startswith(self.test)]


@cache
def _all_tests():
    paths = sorted((ROOT / "tests/procs").rglob("test_*.py"))
    return [(path, name) for path in paths for name in re.findall(r"^def test_(\w+)", path.read_text(), re.M)]


class SwitchedOff:
    """The pytest plugin. Only a failed assertion in the tests' own code counts as noticing."""

    def __init__(self, switch):
        self._switch, self.verdict = switch, "the test did not run"

    def pytest_collection_finish(self):
        if self._switch:
            self._switch.apply(pytest.MonkeyPatch())

    def pytest_runtest_makereport(self, call):
        if (failure := call.excinfo) is None:
            self.verdict = UNNOTICED if call.when == "call" else self.verdict
            return
        is_assertion = failure.errisinstance((AssertionError, pytest.fail.Exception))
        frames = [str(entry.path) for entry in failure.traceback if "site-packages" not in str(entry.path)]
        is_ours = bool(frames) and frames[-1].startswith(str(ROOT / "tests"))
        self.verdict = NOTICED if call.when == "call" and is_assertion and is_ours else failure.exconly()[:200]


def _run(index, is_off, answer):
    from tests.support.switches import SWITCHES

    signal.alarm(LONGEST_TEST_S)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    plugin = SwitchedOff(SWITCHES[index] if is_off else None)
    if tests := SWITCHES[index].tests():
        pytest.main([tests[0], "-x", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"], [plugin])
    answer.send(plugin.verdict)


def verdict_on(index, is_off=True):
    """Of that row of the table: `NOTICED`, `UNNOTICED`, or what went wrong."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    hear, answer = context.Pipe(duplex=False)
    process = context.Process(target=_run, args=(index, is_off, answer))
    process.start()
    process.join()
    return hear.recv() if hear.poll() else f"the test's process ended with {process.exitcode}"
