"""`doctor`'s checks of the computer itself."""

import contextlib
import shutil
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import psutil

from bridges.compiler.cache import is_damaged, kernel_files

BITS = 8 * struct.calcsize("P")
MB = 2**20
LEAST_MEMORY_MB = 800  # what a 1 GB Pi has left after its firmware
LEAST_DISK_MB = 500
SENSORS = Path("/sys/class/hwmon")


class Check(NamedTuple):
    name: str
    status: Literal["ok", "warning", "fault"]
    detail: str
    fix: str = ""


def judge(name: str, good: bool, detail: str, fix: str, otherwise: Literal["warning", "fault"] = "warning") -> Check:
    return Check(name, "ok", detail) if good else Check(name, otherwise, detail, fix)


def check_machine() -> Iterator[Check]:
    yield judge("system", BITS == 64, f"{BITS}-bit", "install Raspberry Pi OS (64-bit): numba needs it", "fault")
    memory = psutil.virtual_memory().total // MB
    yield judge("memory", memory >= LEAST_MEMORY_MB, f"{memory} MB", "mapping needs 1 GB; `wander` needs less")
    disk = shutil.disk_usage(".").free // MB
    yield judge("disk", disk >= LEAST_DISK_MB, f"{disk} MB free", "delete old folders under runs/")
    if damaged := [file.stem for file in kernel_files() if is_damaged(file)]:
        fix = "run `tandemnav compile`, or let the next run compile them again"
        yield Check("kernels", "warning", f"the cache is damaged for {', '.join(damaged)}", fix)
    for sensor in SENSORS.glob("*"):
        with contextlib.suppress(OSError):
            if (sensor / "name").read_text().strip() == "rpi_volt":
                good = (sensor / "in0_lcrit_alarm").read_text().strip() == "0"
                fix = "charge the battery, or give the Pi a stronger supply and a shorter cable"
                yield judge("power", good, "enough for the Pi" if good else "the Pi's voltage is too low", fix)
