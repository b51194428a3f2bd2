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


def cost_of(*command, **options):
    """The CPU seconds of a command and all that it waited for, and the peak megabytes of the largest of those."""
    options = {"env": environment(), "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    _, status, usage = os.wait4(subprocess.Popen(list(map(str, command)), **options).pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
