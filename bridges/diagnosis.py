"""Why a device does not work, and how to mend it."""

from bridges.driver import Driver
from protocol.ports import Port


def explain_closed(port: Port, reason: str) -> str:
    return f"cannot open {port.name}.port {port.path}: {reason}"


def explain_silence(driver: Driver, sample: bytes) -> str:
    port = driver.port
    return f"no answer from the {driver.title} on {port.path} at {port.baud} baud; check {port.name}.port"
