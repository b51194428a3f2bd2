"""Runs the command line as a user would."""

import os
import subprocess
import sys

from tests.support.shared import ROOT

COMMAND = [sys.executable, "-P", "-m", "procs.cli"]


def environment():
    return os.environ | {"PYTHONPATH": str(ROOT)}


def launch(*words, **options):
    return subprocess.Popen([*COMMAND, *map(str, words)], env=environment(), **options)


def tandemnav(*words, timeout=600, **options):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=timeout, **options)
