"""Why a device does not work, and how to mend it."""

import errno
import os

from bridges.devices.detect.recognise import REPL, Device, recognise
from bridges.devices.driver import Driver
from protocol.ports import Port

FREE_THE_CONSOLE = "in `sudo raspi-config`, Interface Options, Serial Port: login shell no, hardware yes; then reboot"
FIND_OUT = "`tandemnav doctor` finds out which"


def mend_closed(port: Port, reason: str) -> str:
    """`reason` is the operating system's."""
    if os.strerror(errno.EACCES) in reason:
        return f"run `sudo usermod -aG {'i2c' if port.i2c_address else 'dialout'} $USER`, then log out and in again"
    if os.strerror(errno.EBUSY) in reason or "another program" in reason:
        return "end the program that has it: a running robot (`tandemnav down`), a serial monitor or ModemManager"
    if os.strerror(errno.ENOENT) not in reason:
        return "check that this is the device's port"
    if port.i2c_address:
        return "turn I2C on with `sudo raspi-config nonint do_i2c 0`"
    if port.path.startswith(("/dev/ttyAMA", "/dev/serial0")):
        return "add `enable_uart=1` to /boot/firmware/config.txt and reboot"
    return "plug it in with a data cable, or correct the port's name; `tandemnav init` finds the ports"


def mend_mix_up(port: Port, found: Device) -> str:
    """What to change, given that `found` is what is really on the port."""
    if found is REPL:
        return "reset it, and check that its program is saved as main.py"
    if found.section != port.name:
        return f"the ports may be swapped: set {found.section}.port to {port.path}, or run `tandemnav init`"
    if not found.value:
        return "set lidar.model to the nearest of c1, a1, a2, a3, s1 and s2"
    return f'set {found.section}.{found.key} = "{found.value}" and {found.section}.baud = {found.baud}'


def explain_closed(port: Port, reason: str) -> str:
    return f"cannot open {port.name}.port {port.path}: {reason}; {mend_closed(port, reason)}"


def explain_silence(driver: Driver, sample: bytes) -> str:
    """`sample` is the last of what came from the port."""
    port = driver.port
    where = f"the {driver.title} on {port.path}"
    if driver.complaint:
        return f"{where} does not work: {driver.complaint}"
    if port.i2c_address:
        return f"no answer from {where}; check its cable, or set {port.name}.enabled = false"
    if (found := recognise(sample)) and found.title not in driver.title:
        return f"{port.path} is not the {driver.title}, but sounds like this: {found.title}; {mend_mix_up(port, found)}"
    model = "base.driver" if port.name == "base" else f"{port.name}.model"
    causes = f"a wrong baud rate ({port.name}.baud), another make ({model}) or swapped ports ({port.name}.port)"
    if sample:
        return f"nothing readable from {where} at {port.baud} baud. It may be {causes}; {FIND_OUT}"
    return f"no answer from {where} at {port.baud} baud. It may be no power, {causes}; {FIND_OUT}"
