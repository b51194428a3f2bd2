"""The direct way for a stop into `motor`, which needs no other process. To connect is to order the stop."""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator

import msgspec

from protocol import codec
from protocol.address import Address
from protocol.bus import Received, Stamper
from protocol.clock import now_ns
from protocol.messages import Order, OrderState, OrderStatus, Stop

BACKLOG = 16  # callers that can wait while `motor` is busy; one is enough to stop it


class StopListener:
    def __init__(self, address: Address) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(address.stop_socket)
        self._socket, self._stamper = socket.socket(socket.AF_UNIX), Stamper("stop")
        self._socket.bind(address.stop_socket)
        self._socket.listen(BACKLOG)
        self._socket.setblocking(False)
        self.descriptor = self._socket.fileno()

    def orders(self, truthful: Callable[[OrderStatus], OrderStatus]) -> Iterator[Received]:
        """The waiting caller's stop, as if it had come on the bus. The caller is answered once it has been handled."""
        with contextlib.suppress(OSError), self._socket.accept()[0] as caller:
            order = Order(os.urandom(6).hex(), Stop())
            frame = self._stamper.stamp(order, now_ns())
            yield frame, codec.decode(frame)
            caller.send(msgspec.json.encode(truthful(OrderStatus(order.id, OrderState.DONE, "stopped"))) + b"\n")

    def close(self) -> None:
        self._socket.close()
