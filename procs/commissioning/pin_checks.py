"""`doctor`'s checks of motors on the Pi's own pins. They read the pins' owners, and drive nothing."""

import errno
from collections.abc import Iterator
from pathlib import Path

from bridges.devices.bases.gpio import GpioDriver
from bridges.devices.transport.gpio_chip import holders, open_chip
from procs.commissioning.machine_checks import Check, judge
from protocol.config.settings import Settings

MODULES = Path("/sys/module")
PIN_MODULES = ("pinctrl_rp1", "pinctrl_bcm2835")  # a Pi 5 has both, and its header is on the first
LAST_PULLED_UP = 8
STRICT = "add dtparam=strict_gpiod to /boot/firmware/config.txt, update the kernel if it is old, and reboot"
PULL_DOWNS = (
    "fit 10 kΩ from each of these pins to ground. Only a watchdog circuit or a microcontroller covers a hung kernel"
)


def check_gpio(settings: Settings) -> Iterator[Check]:
    port, outputs = GpioDriver(settings).port, settings.gpio.outputs
    assert port.pins
    try:
        with open_chip(port.path) as chip:
            label, held = chip.get_info().label, holders(chip, outputs + port.pins.encoders + port.pins.switches)
    except (OSError, ValueError) as error:
        denied = getattr(error, "errno", None) == errno.EACCES
        fix = "run `sudo usermod -aG gpio $USER`, then log out and in again" if denied else "check base.port and [gpio]"
        yield Check("gpio chip", "fault", str(error), fix)
        return
    detail = ", ".join(f"pin {pin} is held by {name}" for pin, name in held.items()) or f"all are free on {label}"
    yield judge("gpio pins", not held, detail, "end that program, turn that interface off, or use other pins", "fault")
    released = releases_pins()
    detail = "a pin becomes an input" if released else "a pin keeps its level, which may be full speed,"
    yield judge("gpio release", released, f"{detail} when its owner ends", STRICT)
    if early := [pin for pin in outputs if pin <= LAST_PULLED_UP]:
        yield Check("gpio at boot", "warning", f"pulled up at power-on: {_listed(early)}", "move them to pins 9 to 27")
    yield Check("gpio pull-downs", "warning", f"software cannot check for them on {_listed(outputs)}", PULL_DOWNS)


def releases_pins() -> bool:
    for module in PIN_MODULES:
        if (MODULES / module).is_dir():
            parameter = MODULES / module / "parameters" / "persist_gpio_outputs"
            return parameter.is_file() and parameter.read_text().strip() == "N"
    return False


def _listed(pins: list[int] | tuple[int, ...]) -> str:
    return ", ".join(map(str, pins))
