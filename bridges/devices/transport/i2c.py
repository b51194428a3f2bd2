"""I2C buses: a plain one with one transfer for each write, and one that takes several transfers as a byte stream."""

import fcntl
import os
from typing import NamedTuple

from protocol.ports import Port

_I2C_SLAVE = 0x0703
NO_LIBRARY = "smbus2, of the extra tandemnav[i2c], is missing; in Tandem's folder, run `pip install '.[i2c]'`"


class Transfer(NamedTuple):
    """A write, and how many bytes to read after it."""

    data: bytes
    reply_bytes: int = 0


def encode_transfers(*transfers: Transfer) -> bytes:
    return b"".join(bytes((len(data), reply_bytes)) + data for data, reply_bytes in transfers)


def split_transfers(stream: bytes) -> tuple[list[Transfer], bytes]:
    """The whole transfers, and what is left."""
    transfers, at = [], 0
    while at + 2 <= len(stream) and (end := at + 2 + stream[at]) <= len(stream):
        transfers.append(Transfer(stream[at + 2 : end], stream[at + 1]))
        at = end
    return transfers, stream[at:]


class PlainBus:
    def __init__(self, port: Port) -> None:
        self._descriptor, self._reply_bytes = os.open(port.path, os.O_RDWR), port.reply_bytes
        try:
            fcntl.ioctl(self._descriptor, _I2C_SLAVE, port.i2c_address)
        except OSError:
            self.close()
            raise

    def write(self, data: bytes) -> bytes:
        """Returns the reply."""
        os.write(self._descriptor, data)
        return os.read(self._descriptor, self._reply_bytes) if self._reply_bytes else b""

    def close(self) -> None:
        os.close(self._descriptor)


class TransferBus:
    def __init__(self, port: Port) -> None:
        try:
            import smbus2
        except ImportError:
            raise OSError(NO_LIBRARY) from None
        self._bus, self._message, self._address = smbus2.SMBus(port.path), smbus2.i2c_msg, port.i2c_address

    def write(self, data: bytes) -> bytes:
        """Carries out what `encode_transfers` made, and returns the replies."""
        replies = b""
        for written, reply_bytes in split_transfers(data)[0]:
            reads = [self._message.read(self._address, reply_bytes)] if reply_bytes else []
            self._bus.i2c_rdwr(self._message.write(self._address, written), *reads)
            replies += b"".join(map(bytes, reads))
        return replies

    def close(self) -> None:
        self._bus.close()
