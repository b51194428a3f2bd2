"""The kernel cache, on one small kernel in a cache folder of its own."""

import os
import subprocess
import sys

import psutil
import pytest

from protocol.config.paths import SOURCE_ROOT
from tests.support.command import environment
from tests.support.live import wait_for

KERNEL = """
from bridges.compiler.jit import kernel

@kernel("f8(f8)")
def double(x):
    return 2 * x
"""
USE = """
import numba, pathlib, small
from bridges.compiler import cache
assert small.double(2.0) == 4.0 and not numba.config.CACHE_LOCATOR_CLASSES
source = pathlib.Path(small.__file__)
{}
print("loaded" if small.double.stats.cache_hits else "compiled")
"""


@pytest.fixture
def use(tmp_path):
    (tmp_path / "small.py").write_text(KERNEL)
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": f"{tmp_path}:{SOURCE_ROOT}"}

    def run(then=""):
        done = subprocess.run([sys.executable, "-c", USE.format(then)], env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_damage_is_mended_also_when_numba_was_imported_first(tmp_path, use):
    assert use() == "compiled"
    assert not list(tmp_path.glob("__pycache__/*.nb?"))

    (index,) = tmp_path.glob("cache/tandemnav/kernels/small-*/*.nbi")
    index.write_bytes(b"")
    assert use("cache.mark_ready(source)") == "compiled"
    assert use("assert cache.is_ready(source)") == "loaded"

    (code,) = index.parent.glob("*.nbc")
    data = bytearray(code.read_bytes())
    data[len(data) // 4] ^= 1
    code.write_bytes(data)
    assert use("assert not cache.is_ready(source)") == "compiled"


def test_a_compiler_that_is_killed_is_named_and_the_next_try_finishes(tmp_path):
    command = [sys.executable, "-c", "from procs.cli.compiling import *; compile_kernels(['bridges/formats'])"]
    options = {"env": environment() | {"XDG_CACHE_HOME": str(tmp_path)}, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **options) as first:
        _, compiler = wait_for(lambda: (found := psutil.Process(first.pid).children(recursive=True))[1:] and found)
        compiler.kill()
        assert "bridges.formats.logs.decimals ended with status -9; perhaps memory ran out" in first.stderr.read()
    assert "[1/1] bridges.formats.logs.decimals" in subprocess.run(command, check=True, **options).stderr
    assert not subprocess.run(command, check=True, **options).stderr
