"""A second process that stops the wheels if `calibrate` is killed or hangs while they turn."""

import os
import select
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import msgspec

from bridges.devices.bases import build_base, stop_wheels
from protocol.config.paths import SOURCE_ROOT
from protocol.config.settings import Settings
from protocol.errors import TandemError

SILENCE_S = 0.25
MOVING, STILL = b"1", b"0"


@contextmanager
def deadman(settings: Settings, path: str) -> Iterator[Callable[[bool], None]]:
    """Gives a function to call many times a second, with whether the wheels are being driven."""
    command = [sys.executable, "-P", "-m", __name__, path, msgspec.json.encode(settings).decode()]
    environment = os.environ | {"PYTHONPATH": str(SOURCE_ROOT)}
    # In a session of its own, so that Ctrl-C and a dropped ssh connection leave it alive.
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=environment, start_new_session=True
    ) as guard:
        assert guard.stdin and guard.stdout
        if not guard.stdout.readline():
            raise TandemError("the process that guards the wheels did not start")
        pipe = guard.stdin.fileno()

        def report(moving: bool) -> None:
            try:
                os.write(pipe, MOVING if moving else STILL)
            except BrokenPipeError:
                raise TandemError("the process that guards the wheels has gone") from None

        yield report


def _guard(path: str, settings: Settings) -> None:
    build_base(settings)  # loads the driver now, not in the emergency
    print("ready", flush=True)
    moving = False
    while True:
        spoke = select.select([0], [], [], SILENCE_S)[0]
        reports = os.read(0, 4096) if spoke else b""
        if moving and not reports:
            with suppress(TandemError):
                stop_wheels(settings, path)
        if spoke and not reports:
            return
        moving = reports.endswith(MOVING)


if __name__ == "__main__":
    _guard(sys.argv[1], msgspec.json.decode(sys.argv[2], type=Settings))
