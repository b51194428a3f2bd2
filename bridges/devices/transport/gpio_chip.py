"""The GPIO chip of the Pi's header, through libgpiod.

The kernel leaves a pin at its last level when its owner ends, so somebody must claim it again and drive it low.
"""

import contextlib
import errno
import os
import re
import signal
import time
from types import ModuleType
from typing import Any

ANY_CHIP = "/dev/gpiochip"  # stands for the header's chip, whose number depends on the Pi and its kernel
HEADER_LABELS = ("pinctrl-bcm", "pinctrl-rp1")
MAX_CHIPS = 16
NO_LIBRARY = "gpiod, of the extra tandemnav[gpio], is missing; in Tandem's folder, run `pip install '.[gpio]'`"
NO_HEADER = "no GPIO chip of a Raspberry Pi was found; name one in base.port"
# The kernel shows who holds a line by these names.
SERVER_NAME, STOPPER_NAME = "tandemnav-{pid}", "tandemnav-stop"
CLAIM_PATIENCE_S, CLAIM_RETRY_S = 0.2, 0.002


def load_gpiod() -> ModuleType:
    try:
        import gpiod
    except ImportError:
        raise OSError(NO_LIBRARY) from None
    if not hasattr(gpiod, "LineSettings"):  # version 1, as older systems package it
        raise OSError(NO_LIBRARY)
    return gpiod


def open_chip(path: str) -> Any:
    gpiod = load_gpiod()
    if path != ANY_CHIP:
        return gpiod.Chip(path)
    for candidate in filter(gpiod.is_gpiochip_device, (f"{ANY_CHIP}{number}" for number in range(MAX_CHIPS))):
        chip = gpiod.Chip(candidate)
        if chip.get_info().label.startswith(HEADER_LABELS):
            return chip
        chip.close()
    raise OSError(NO_HEADER)


def claim_low(chip: Any, pins: tuple[int, ...], name: str) -> Any:
    """Claims the pins as outputs, at a low level."""
    gpiod = load_gpiod()
    low = gpiod.LineSettings(direction=gpiod.line.Direction.OUTPUT, output_value=gpiod.line.Value.INACTIVE)
    return chip.request_lines({pins: low}, consumer=name)


def holders(chip: Any, pins: tuple[int, ...]) -> dict[int, str]:
    """The name under which each of these pins is held, for those that are."""
    return {pin: info.consumer or "the kernel" for pin in pins if (info := chip.get_line_info(pin)).used}


def drive_low(path: str, pins: tuple[int, ...], evict: bool = False) -> None:
    """Leaves the pins low and free. With `evict`, a pin server that holds them is killed first."""
    deadline = time.monotonic() + CLAIM_PATIENCE_S
    with open_chip(path) as chip:
        while True:
            try:
                claim_low(chip, pins, STOPPER_NAME).release()
                return
            except OSError as error:
                if error.errno != errno.EBUSY or time.monotonic() > deadline:
                    raise
            for name in set(holders(chip, pins).values()) if evict else ():
                if server := re.fullmatch(SERVER_NAME.format(pid=r"([1-9]\d*)"), name):
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(int(server[1]), signal.SIGKILL)
            time.sleep(CLAIM_RETRY_S)
