"""The same results on 64-bit ARM: all kernels compile, and a short log and a short exploration give the same bytes.

It runs Debian's arm64 Python under `qemu-aarch64-static` (Debian's package qemu-user-static), with the locked aarch64
wheels. Both are unpacked into a folder of the cache, and nothing is installed. Emulation is about twenty times
slower than the host, and says nothing of a Pi's speed.
"""

import filecmp
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from bridges.compiler.cache import cache_root
from tests.benchmarks.bench_install import PI_PLATFORMS
from tests.benchmarks.figure import Figure
from tests.support.command import environment, tandemnav
from tests.support.shared import ROOT

PACKAGES = "python3", "libstdc++6", "libgomp1"
COMPARED = "trajectory.tum", "map.pgm"


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr[-2000:]


def unpack_debian_python(root, scratch):
    """apt works in a state of its own, so it needs no root and leaves this computer's packages alone."""
    for name in ("lists/partial", "archives/partial"):
        (scratch / name).mkdir(parents=True)
    (scratch / "status").touch()
    settings = {"APT::Architecture": "arm64", "APT::Architectures::": "arm64", "Debug::NoLocking": "true"}
    settings |= {
        "Dir::State::Lists": scratch / "lists",
        "Dir::State::status": scratch / "status",
        "Dir::Cache": scratch,
    }
    settings |= {"Dir::Cache::Archives": scratch / "archives", "APT::Install-Recommends": "false"}
    apt = ["apt-get", "-qq", "-y", *(f"-o{key}={value}" for key, value in settings.items())]
    run(*apt, "update")
    run(*apt, "install", "--download-only", *PACKAGES)
    for package in scratch.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, root)


def arm_python(qemu):
    """A script that is the ARM Python, so that `sys.executable` also starts one."""
    root = cache_root() / "arm64"
    if not (script := root / "usr/bin/python-qemu").exists():
        root.mkdir(exist_ok=True)
        with TemporaryDirectory() as scratch:
            unpack_debian_python(root, Path(scratch))
        python = (root / "usr/bin/python3").resolve()
        wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        pip = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--only-binary=:all:",
            "--constraint",
            ROOT / "requirements.lock",
        ]
        pip += [f"--platform={name}" for name in PI_PLATFORMS]
        version = python.name.removeprefix("python")
        run(*pip, "--python-version", version, "--upgrade", "--target", root / "usr/lib/python3/dist-packages", *wanted)
        words = qemu, "-cpu", "cortex-a53", "-L", root, "-0", script, python
        script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
        script.chmod(0o755)
    return script


def measure(quick):
    if not (qemu := shutil.which("qemu-aarch64-static")) or not shutil.which("apt-get"):
        pytest.skip("needs Debian or Ubuntu, with the package qemu-user-static")
    on_arm, started = [arm_python(qemu), "-P", "-m", "procs.cli"], time.monotonic()
    compiled = subprocess.run([*on_arm, "compile"], env=environment(), capture_output=True, text=True)
    note = compiled.stderr[-300:] if compiled.returncode else f"{time.monotonic() - started:.0f} s"
    yield Figure("all kernels compile for a Cortex-A53", compiled.returncode == 0, at_least=1, note=note)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cases = {
            "exploration": ("explore", "--sim", "flat", "--fast", "--duration", 15 if quick else 40),
            "log": ("map", folder / "exploration-here"),
        }
        for name, words in cases.items():
            here, there = folder / f"{name}-here", folder / f"{name}-arm"
            tandemnav(*words, "--out", here).check_returncode()
            run(*on_arm, *words, "--out", there, env=environment())
            for file in COMPARED:
                yield Figure(f"{name}: {file} is the same", filecmp.cmp(here / file, there / file, False), at_least=1)
