"""The web page and the HTTP API."""

import ipaddress
from typing import Annotated

from protocol.config.sections import Section, about

DEFAULT_PORT = 8600


class Dashboard(Section, frozen=True):
    host: Annotated[
        str, about("Address to listen on; `0.0.0.0` opens it to the network, and every request then needs the token")
    ] = "127.0.0.1"
    port: Annotated[
        int, about("TCP port; 0 picks a free one, and so does the default when it is taken", ge=0, le=65535)
    ] = DEFAULT_PORT
    names: Annotated[
        tuple[str, ...], about("Host names by which the network reaches this computer, beside its own", max_length=16)
    ] = ()

    def __post_init__(self) -> None:
        try:
            is_open = self.is_open
        except ValueError:
            raise ValueError(f"host is {self.host!r}, but must be an IP address, such as 0.0.0.0") from None
        if self.names and not is_open:
            raise ValueError("names is for a dashboard that is open to the network: set host too")

    @property
    def address(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
        host = self.host.strip().lower()
        return ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)

    @property
    def is_open(self) -> bool:
        return not self.address.is_loopback
