"""The listening socket, and the address that people are given."""

import errno
import socket
from pathlib import Path
from urllib.parse import urlsplit

from protocol.config.sections.dashboard import DEFAULT_PORT, Dashboard
from protocol.errors import InputError

URL_FILE = "dashboard.url"
SPARE_PORTS = 20


def listen(settings: Dashboard, url_file: Path) -> socket.socket:
    """Binds the port. Only the default may be swapped for a free one, lest a script drive the wrong robot."""
    family = socket.AF_INET if settings.address.version == 4 else socket.AF_INET6
    *first_choices, last = _ports_to_try(settings.port, url_file)
    for port in first_choices:
        try:
            return socket.create_server((str(settings.address), port), family=family)
        except OSError:
            continue
    try:
        return socket.create_server((str(settings.address), last), family=family)
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            problem = "is in use" if error.errno == errno.EADDRINUSE else "needs root"
            raise InputError(f"dashboard.port: {last} {problem}; choose another, or 0 for any free one") from None
        raise InputError(f"dashboard.host: {settings.host} is not an address of this computer") from None


def _ports_to_try(port: int, url_file: Path) -> list[int]:
    # After a restart, open pages look for the port that it had before.
    before = urlsplit(url_file.read_text()).port if url_file.exists() else None
    ports = [*range(port, port + SPARE_PORTS), 0] if port == DEFAULT_PORT else [port]
    return [before, *ports] if before else ports


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = _network_address(listener.family)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _network_address(family: socket.AddressFamily) -> str:
    """This computer's first address on a network. At boot there may be none yet, and then its name must do."""
    import psutil

    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    for name, addresses in psutil.net_if_addrs().items():
        for address in addresses if name in up else ():
            if address.family == family and not address.address.startswith(("127.", "169.254.", "::1", "fe80")):
                return str(address.address)
    return f"{socket.gethostname().partition('.')[0]}.local"
