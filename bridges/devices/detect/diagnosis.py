"""Why a device does not work, and how to mend it."""

import errno
import os

from bridges.devices.detect.recognise import REPL, Device, recognise
from bridges.devices.driver import Driver
from protocol.ports import Port

FREE_THE_CONSOLE = "in `sudo raspi-config`, Interface Options, Serial Port: login shell no, hardware yes; then reboot"
ENABLE_THE_UART = (
    "in /boot/firmware/config.txt, a Pi 5 needs `dtparam=uart0=on`, and a Pi 3, 4 or Zero 2 W needs `enable_uart=1` "
    "and `dtoverlay=disable-bt`; then reboot"
)
OLDER_TURBOPI = "An older TurboPi, whose programs import HiwonderSDK.Board, has an I2C board that Tandem does not drive"
PI_UARTS = ("/dev/ttyAMA", "/dev/serial0", "/dev/ttyS0")
NO_ACKNOWLEDGEMENT = ("Remote I/O error", os.strerror(errno.EIO), os.strerror(errno.ENXIO))  # on an I2C bus
FIND_OUT = "`tandemnav doctor` finds out which"


def mend_closed(port: Port, reason: str) -> str:
    """`reason` is the operating system's."""
    if os.strerror(errno.EACCES) in reason:
        return f"run `sudo usermod -aG {'i2c' if port.i2c_address else 'dialout'} $USER`, then log out and in again"
    if os.strerror(errno.EBUSY) in reason or "another program" in reason:
        return "end the program that has it: a running robot (`tandemnav down`), a serial monitor or ModemManager"
    if port.i2c_address and any(words in reason for words in NO_ACKNOWLEDGEMENT):
        return f"nothing answers at I2C address {port.i2c_address:#04x}; check its wires with `i2cdetect -y 1`"
    if os.strerror(errno.ENOENT) not in reason:
        return "check that this is the device's port"
    if port.i2c_address:
        return "turn I2C on with `sudo raspi-config nonint do_i2c 0`"
    if port.path.startswith(PI_UARTS):
        return ENABLE_THE_UART
    return "plug it in with a data cable, or correct the port's name; `tandemnav init` finds the ports"


def silence_hints(driver: Driver) -> str:
    """Further sentences on why this device may say nothing at all, each after a full stop."""
    hints = [f"For the Pi's own UART, {ENABLE_THE_UART}"] * driver.port.path.startswith(PI_UARTS)
    return "".join(f". {hint}" for hint in hints + [OLDER_TURBOPI] * ("TurboPi" in driver.title))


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
        without = {"sonar": ", or set sonar.enabled = false", "imu": ', or set imu.model = "none"'}.get(port.name, "")
        return f"no answer from {where}; check its cable{without}"
    if (found := recognise(sample)) and found.title not in driver.title:
        return f"{port.path} is not the {driver.title}, but sounds like this: {found.title}; {mend_mix_up(port, found)}"
    model = "base.driver" if port.name == "base" else f"{port.name}.model"
    causes = f"a wrong baud rate ({port.name}.baud), another make ({model}) or swapped ports ({port.name}.port)"
    if sample:
        return f"nothing readable from {where} at {port.baud} baud. It may be {causes}; {FIND_OUT}"
    return (
        f"no answer from {where} at {port.baud} baud. It may be no power, {causes}; {FIND_OUT}{silence_hints(driver)}"
    )
