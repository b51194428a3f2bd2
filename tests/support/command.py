"""Runs the command line as a user would."""

import os
import subprocess
import sys

from tests.support.shared import ROOT

COMMAND = [sys.executable, "-P", "-m", "procs.cli"]
# A small process starts the command, since a child's peak memory begins at its parent's.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def environment():
    return os.environ | {"PYTHONPATH": str(ROOT)}


def launch(*words, **options):
    return subprocess.Popen([*COMMAND, *map(str, words)], env=environment(), **options)


def tandemnav(*words, timeout=600, **options):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=timeout, **options)


def cost_of(*command, **options):
    """The CPU seconds of a command and all that it waited for, and the peak megabytes of the largest of those."""
    words = [sys.executable, "-c", _MEASURE, *map(str, command)]
    result = subprocess.run(words, **{"env": environment(), "capture_output": True, "text": True} | options)
    assert result.returncode == 0, result.stderr[-2000:]
    seconds, kilobytes = map(float, result.stdout.split())
    return seconds, kilobytes / 1024
