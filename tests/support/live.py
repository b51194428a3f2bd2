"""A live robot, started from the command line, and ways to wait for it on a loaded machine."""

import json
import os
import secrets
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from bridges.sim.worlds import WORLD_FILE, world_files
from protocol.client import Robot
from protocol.errors import TandemError
from tests.support.command import COMMAND, environment, tandemnav

PATIENCE_S = 120
FIRST_START_S = 900  # it may have to compile


def wait_for(condition, seconds=PATIENCE_S, step=0.05):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"line {condition.__code__.co_firstlineno} did not hold in {seconds} s"
        time.sleep(step)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def save_world(world, folder):
    """The path to give to `--sim`."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, data in world_files(world).items():
        (folder / name).write_bytes(data)
    return folder / WORLD_FILE


class LiveRun:
    """`robot` is its client, `process` the command, and `output` what that has printed."""

    def __init__(self, process, name, folder, log):
        self.process, self.name, self.folder, self._log = process, name, folder, log
        self.robot = Robot(name)

    @property
    def output(self):
        return self._log.read_text()

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    def processes(self):
        """Empty while the robot does not answer."""
        with suppress(TandemError):
            return self.robot.status()["processes"]
        return {}

    def command(self, *words):
        return tandemnav(*words, "--name", self.name)

    def until(self, condition, seconds=PATIENCE_S):
        """Like `wait_for`, but it fails at once if the run ends."""

        def holds():
            assert self.process.poll() is None, self.output
            return condition()

        return wait_for(holds, seconds)

    def until_running(self, seconds=PATIENCE_S):
        """The processes, once all of this host's are running."""

        def running():
            processes = self.processes()
            return all(row["state"] == "running" or row.get("remote") for row in processes.values()) and processes

        return self.until(running, seconds)

    def hit(self, process, number):
        """Sends a signal, and returns the process id."""
        pid = self.until(lambda: self.processes().get(process, {}).get("pid"))
        os.kill(pid, number)
        return pid

    def until_replaced(self, process, pid):
        self.until(lambda: (row := self.processes()[process])["pid"] != pid and row["state"] == "running")

    def next_message(self, kind, accept=lambda _: True):
        with self.robot.subscribe(kind) as messages:
            return self.until(lambda: next((each.body for _, each in messages.drain() if accept(each.body)), None))

    def finish(self, seconds=PATIENCE_S):
        """The exit status."""
        return self.process.wait(seconds)


@contextmanager
def live_run(folder, *words, wait=True, prefix=(), env=None, **options):
    """Runs `tandemnav WORDS` under a name of its own. `folder` is its `--out`, and its log goes beside that."""
    name, log = f"test-{secrets.token_hex(4)}", folder.with_name(f"{folder.name}.log")
    out = () if words[0] == "replay" else ("--out", folder)
    port = () if words[0] == "join" else ("--set", "dashboard.port=0")
    command = list(map(str, [*prefix, *COMMAND, *words, "--name", name, *out, *port]))
    with log.open("w") as file:
        process = subprocess.Popen(
            command, env=environment() | (env or {}), **{"stdout": file, "stderr": file} | options
        )
    run = LiveRun(process, name, folder, log)
    try:
        if wait:
            run.until_running(FIRST_START_S)
        yield run
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(PATIENCE_S)
        process.kill()
        process.wait()
        shutil.rmtree(run.robot.address.folder, ignore_errors=True)
