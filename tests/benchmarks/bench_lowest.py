"""The lowest versions that pyproject.toml allows, all at once, under the tests that lean most on libraries."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.shared import ROOT

TOOLS = "pytest", "hypothesis", "msgpack"
TESTS = (
    "tests/protocol",
    "tests/bridges/compiler",
    "tests/bridges/formats",
    "tests/procs/cli/test_map_and_export.py",
    "tests/procs/runtime/test_replay.py",
    "tests/procs/runtime/test_spool.py",
    "tests/procs/sdk/test_api.py",
    "tests/procs/services/dashboard/test_http_api.py",
)


def lowest_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    return [each.replace(">=", "==") for each in (*project["dependencies"], *extras["bags"], *extras["mqtt"])]


def measure(quick):
    with TemporaryDirectory() as scratch:
        python = Path(scratch, "bin/python")
        subprocess.run([sys.executable, "-m", "venv", scratch], check=True)
        installed = subprocess.run([python, "-m", "pip", "install", "--quiet", *lowest_requirements(), *TOOLS])
        yield Figure("they install together", installed.returncode == 0, at_least=1)
        pytest = python, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"
        env = os.environ | {"PYTHONPATH": str(ROOT)}
        result = subprocess.run([*pytest, *TESTS[: 4 if quick else None]], cwd=ROOT, env=env, capture_output=True)
        lines = result.stdout.decode().splitlines()
        note = "\n".join(lines[-60 if result.returncode else -1 :])
        yield Figure("the tests pass", result.returncode == 0, at_least=1, note=note)
