"""Starts the pin server, and guards it: a server that ends or freezes may have left a motor at full power."""

import contextlib
import dataclasses
import errno
import json
import os
import socket
import subprocess
import sys

from bridges.devices.transport import pin_wire as wire
from bridges.devices.transport.gpio_chip import CLAIM_PATIENCE_S, drive_low, holders, open_chip
from protocol.clock import MILLISECOND, SECOND, now_ns
from protocol.config.paths import SOURCE_ROOT
from protocol.ports import PinPlan

DRIVING_PATIENCE_NS = 150 * MILLISECOND  # three reports
STANDING_PATIENCE_NS, START_PATIENCE_NS = 2 * SECOND, 10 * SECOND


class PinClient:
    """Each failure is an `OSError`, after which `close` must be called."""

    def __init__(self, path: str, plan: PinPlan) -> None:
        self._path, self._plan = path, plan
        drive_low(path, plan.outputs)
        with open_chip(path) as chip:
            if holders(chip, plan.encoders + plan.switches):
                raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        self._link, far_end = socket.socketpair()
        self._link.setblocking(False)
        module = f"{__package__}.pin_server"
        search_path = os.pathsep.join(filter(None, [str(SOURCE_ROOT), os.environ.get("PYTHONPATH")]))
        with far_end:
            # In a session of its own, so that it outlives a signal to the robot's whole process group.
            self._server = subprocess.Popen(
                [sys.executable, "-P", "-m", module, path, json.dumps(dataclasses.astuple(plan))],
                stdin=far_end.fileno(),
                stdout=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": search_path},
                start_new_session=True,
            )
        self._heard_ns, self._has_spoken, self._driven_ns = now_ns(), False, 0

    def fileno(self) -> int:
        return self._link.fileno()

    def write(self, data: bytes) -> bytes:
        if self._has_spoken:  # a starting server would find old commands waiting
            self._driven_ns = self._driven_ns if data == wire.ALL_LOW else now_ns()
            self._link.send(data)
        return b""

    def read(self) -> bytes:
        """What the server has said. Call it often, also when nothing is waiting."""
        now = now_ns()
        with contextlib.suppress(BlockingIOError):
            if not (data := self._link.recv(65536)):
                raise OSError("the process that holds the pins has ended")
            self._heard_ns, self._has_spoken = now_ns(), True
            return data
        may_be_high = self._driven_ns + 2 * wire.BURST_NS > self._heard_ns
        patience_ns = DRIVING_PATIENCE_NS if may_be_high else STANDING_PATIENCE_NS
        if now - self._heard_ns > (patience_ns if self._has_spoken else START_PATIENCE_NS):
            raise OSError("the process that holds the pins has frozen")
        return b""

    def close(self) -> None:
        self._server.kill()
        self._link.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._server.wait(CLAIM_PATIENCE_S)
        drive_low(self._path, self._plan.outputs)
