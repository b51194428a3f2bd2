"""The machine's serial ports, and names for them that survive a reboot."""

from pathlib import Path

DEV = Path("/dev")
# USB adapters, and the Pi's own UART under each name that it may have.
PATTERNS = ("ttyUSB*", "ttyACM*", "rrc", "ttyAMA0", "serial0", "cu.usb*")
# Cheap adapters have no serial number of their own, so a second one would take the first one's name.
ANONYMOUS = ("_0001-", "1a86_USB_Serial-", "1a86_USB2.0-Ser")


def serial_ports(dev: Path = DEV) -> list[str]:
    ports = {path.resolve() for pattern in PATTERNS for path in dev.glob(pattern)}
    return [str(path) for path in sorted(ports)]


def is_console(path: str, command_line: Path = Path("/proc/cmdline")) -> bool:
    """Whether Linux has its console on this port, so that what is sent there would go to a login prompt."""
    try:
        words = command_line.read_text().split()
    except OSError:
        return False
    names = [word.removeprefix("console=").split(",")[0] for word in words if word.startswith("console=")]
    return any((DEV / name).resolve() == Path(path).resolve() for name in names)


def stable_name(path: str, dev: Path = DEV) -> str:
    """By the adapter's serial number if it has one, or else by the socket that it is plugged into."""
    device = Path(path).resolve()
    by_id, by_path = (
        [link for link in sorted(dev.glob(f"serial/{kind}/*")) if link.resolve() == device]
        for kind in ("by-id", "by-path")
    )
    unique = [link for link in by_id if not any(mark in link.name for mark in ANONYMOUS)]
    return str(next(iter(unique + by_path + by_id), path))
