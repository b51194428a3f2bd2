"""Tells systemd of readiness and of life. Outside a service it does nothing."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto(state.encode(), "\0" + path[1:] if path.startswith("@") else path)
