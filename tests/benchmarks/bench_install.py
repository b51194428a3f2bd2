"""Installs from a wheel and from a git URL, on each Python found, and explores from a read-only install."""

import os
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.shared import ROOT

VERSIONS = ("3.11", "3.13")
# Raspberry Pi OS Bookworm has glibc 2.36.
PI_PLATFORMS = ["manylinux2014_aarch64", *(f"manylinux_2_{minor}_aarch64" for minor in range(17, 37))]
# Root ignores file modes, so for root the folder is mounted read-only, in a namespace of its own.
MOUNT_READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'


def find_python(version):
    from_pyenv = sorted(Path.home().glob(f".pyenv/versions/{version}.*/bin/python"))
    return from_pyenv[-1] if from_pyenv else shutil.which(f"python{version}")


def pip(python, *words):
    return subprocess.run([python, "-m", "pip", "--quiet", *words]).returncode == 0


def explores(python, source, folder):
    """Whether a live exploration finishes, from cold kernels and an install that cannot be written."""
    venv = folder / "venv"
    subprocess.run([python, "-m", "venv", venv], check=True)
    if not pip(venv / "bin/python", "install", source):
        return False
    subprocess.run(["chmod", "-R", "a-w", venv], check=True)
    guard = ["unshare", "--mount", "sh", "-c", MOUNT_READ_ONLY, venv] if os.getuid() == 0 else []
    command = [venv / "bin/tandemnav", "explore", "--sim", "room-1", "--name", "installed", "--set", "dashboard.port=0"]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONPATH": ""}
    result = subprocess.run([*guard, *command], cwd=folder, env=environment, capture_output=True, text=True)
    subprocess.run(["chmod", "-R", "u+w", venv], check=True)
    if result.returncode:
        print(result.stderr[-2000:])
    return result.returncode == 0 and any(folder.glob("runs/*/map.png"))


def has_pi_wheels(version, folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["bags"]
    target = ["--python-version", version, *(f"--platform={name}" for name in PI_PLATFORMS)]
    return pip(sys.executable, "download", "--only-binary=:all:", "--dest", folder, *target, *wanted)


def measure(quick):
    with TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        sources = {"a wheel": next(scratch.glob("*.whl")), "a git URL": f"git+{ROOT.as_uri()}"}
        for version in VERSIONS:
            found = has_pi_wheels(version, scratch / "wheels")
            yield Figure(f"Python {version}: every dependency has an aarch64 wheel", found, at_least=1)
        cases = [(version, kind) for version in VERSIONS for kind in sources]
        for number, (version, kind) in enumerate(cases[::3] if quick else cases):
            python, started = find_python(version), time.monotonic()
            worked = python is not None and explores(python, sources[kind], scratch / str(number))
            note = f"{time.monotonic() - started:.0f} s" if python else "no such Python here"
            yield Figure(f"Python {version}: explores when installed from {kind}", worked, at_least=1, note=note)
