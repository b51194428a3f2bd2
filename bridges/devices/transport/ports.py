"""Keeps a node's real ports open, and turns what happens on them into `PortEvent`s. It never blocks."""

import contextlib
import os
import termios
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import serial

from bridges.devices.transport.gpio_chip import ANY_CHIP, drive_low
from bridges.devices.transport.i2c import PlainBus, TransferBus
from bridges.devices.transport.pin_client import PinClient
from bridges.devices.transport.serial import PORT_FAILURES, open_line, reason_of
from protocol.clock import MILLISECOND, SECOND, now_ns
from protocol.ports import Port, PortAction, PortClosed, PortData, PortEvent, PortOpened, PortRest, PortWrite

REOPEN_NS = 200 * MILLISECOND
# Bytes carry no time. If the port went unwatched for longer than this, their age is unknown and they are dropped.
STALE_NS = 200 * MILLISECOND
WATCH_NS = 60 * MILLISECOND  # over half of a lidar's turn, so that it is read twice in one
# A USB adapter hands over a few bytes each millisecond, and waking for each would take a tenth of a Pi's core.
# So a port whose bytes come close together is read at this interval, and any other as soon as it has some.
REST_NS = 4 * MILLISECOND
MAX_UNSENT_BYTES = 1024


@dataclass(slots=True)
class _Slot:
    port: Port
    device: serial.Serial | PlainBus | TransferBus | PinClient | None = None
    descriptor: int = -1
    due_ns: int = 0  # when to open it, or to read it again; zero for as soon as it is readable
    heard_ns: int = 0
    watched_ns: int = 0
    fault: str = ""
    unsent: bytearray = field(default_factory=bytearray)
    discarding: bool = False


class OpenPorts:
    def __init__(self, ports: Iterable[Port], counts: Counter[str]) -> None:
        self._slots = {port.name: _Slot(port) for port in ports}
        self._counts = counts
        self._events: list[PortEvent] = []

    def waiting(self, now: int) -> tuple[list[int], int]:
        """The descriptors to wait on, and the time by which `poll` wants calling in any case."""
        watched = self._watched()
        descriptors, due_ns = [], now if self._events else now + (WATCH_NS if watched else SECOND)
        for slot in watched:
            if slot.device is None or slot.due_ns:
                due_ns = min(due_ns, slot.due_ns)
            elif slot.descriptor >= 0:
                descriptors.append(slot.descriptor)
        return descriptors, due_ns

    def poll(self, readable: Container[object]) -> tuple[list[PortEvent], int]:
        """What has happened, and the time to stamp it with."""
        now = now_ns()
        for slot in self._watched():
            try:
                if slot.device is None:
                    if now >= slot.due_ns:
                        self._open(slot)
                elif isinstance(slot.device, PinClient):
                    self._events += [PortData(slot.port.name, data)] if (data := slot.device.read()) else []
                elif isinstance(slot.device, serial.Serial):
                    now = self._read(slot, slot.descriptor in readable or 0 < slot.due_ns <= now)
                    self._send(slot)
            except PORT_FAILURES as error:
                self._lose(slot, error)
        events, self._events = self._events, []
        return events, now

    def act(self, action: PortAction) -> None:
        slot = self._slots[action.port]
        if slot.device is None:
            return
        try:
            if isinstance(action, PortWrite):
                self._write(slot, action.data)
            elif isinstance(slot.device, serial.Serial):
                with contextlib.suppress(OSError):  # a pseudo-terminal has no modem lines
                    setattr(slot.device, "rts" if action.rts else "dtr", action.high)
        except PORT_FAILURES as error:
            self._lose(slot, error)

    def rest(self, request: PortRest) -> None:
        slot = self._slots[request.port]
        was_discarding, slot.discarding = slot.discarding, request.discard and slot.device is not None
        if isinstance(slot.device, serial.Serial):
            slot.due_ns = max(slot.due_ns, min(request.until_ns, slot.watched_ns + WATCH_NS))
            if was_discarding and not request.discard:
                slot.watched_ns = now_ns()
                try:
                    termios.tcflush(slot.descriptor, termios.TCIFLUSH)
                except PORT_FAILURES as error:
                    self._lose(slot, error)

    def _watched(self) -> list[_Slot]:
        return [slot for slot in self._slots.values() if not slot.discarding or slot.unsent]

    def close(self) -> None:
        """Writes each port's farewell."""
        for slot in self._slots.values():
            if slot.port.farewell:
                self.act(PortWrite(slot.port.name, slot.port.farewell))
        for slot in self._slots.values():
            self._close(slot)

    def _open(self, slot: _Slot) -> None:
        port = slot.port
        if port.pins and _is_chip(port):
            slot.device = PinClient(port.path, port.pins)
        elif _is_i2c(port):
            slot.device = TransferBus(port) if port.i2c_transfers else PlainBus(port)
        else:
            slot.device = open_line(port.path, port.baud, port.lines_low, True)
        slot.descriptor = slot.device.fileno() if isinstance(slot.device, serial.Serial | PinClient) else -1
        slot.watched_ns, slot.fault, slot.due_ns = now_ns(), "", 0
        self._events.append(PortOpened(port.name))

    def _read(self, slot: _Slot, readable: bool) -> int:
        data = b""
        if readable:
            with contextlib.suppress(BlockingIOError):
                data = os.read(slot.descriptor, 65536)
            # An unplugged port is always readable and empty. So is one that another program has just emptied.
            if not data:
                termios.tcgetattr(slot.descriptor)
        now = now_ns()
        if now - slot.watched_ns > STALE_NS:
            termios.tcflush(slot.descriptor, termios.TCIFLUSH)
            self._counts["stale_reads"] += 1
        elif data:
            self._events.append(PortData(slot.port.name, data))
        slot.watched_ns = now
        if readable:
            slot.due_ns = now + REST_NS if data and now - slot.heard_ns < 2 * REST_NS else 0
            slot.heard_ns = now
        return now

    def _write(self, slot: _Slot, data: bytes) -> None:
        if isinstance(slot.device, PlainBus | TransferBus | PinClient):
            self._events += [PortData(slot.port.name, reply)] if (reply := slot.device.write(data)) else []
            return
        if len(slot.unsent) > MAX_UNSENT_BYTES:
            # The device takes nothing. When it wakes, it must hear the newest command, not old ones.
            slot.unsent.clear()
            termios.tcflush(slot.descriptor, termios.TCOFLUSH)
            self._counts["dropped_writes"] += 1
        slot.unsent += data
        self._send(slot)

    def _send(self, slot: _Slot) -> None:
        if slot.unsent:
            with contextlib.suppress(BlockingIOError):
                del slot.unsent[: os.write(slot.descriptor, slot.unsent)]

    def _lose(self, slot: _Slot, error: Exception) -> None:
        self._close(slot)
        reason = reason_of(error, slot.port.path)
        slot.due_ns = now_ns() + REOPEN_NS
        if reason != slot.fault:
            slot.fault = reason
            self._events.append(PortClosed(slot.port.name, reason))

    def _close(self, slot: _Slot) -> None:
        device, slot.device = slot.device, None
        slot.unsent.clear()
        slot.discarding = False
        if device is not None:
            with contextlib.suppress(*PORT_FAILURES):
                device.close()


def halt_without_line(port: Port) -> bool:
    """Stops motors on GPIO pins or an I2C bus, from outside their owner. False if the port is a serial one."""
    if port.pins and _is_chip(port):
        drive_low(port.path, port.pins.outputs, evict=True)
    elif _is_i2c(port):
        with contextlib.closing(TransferBus(port) if port.i2c_transfers else PlainBus(port)) as bus:
            bus.write(port.farewell)
    else:
        return False
    return True


def _is_chip(port: Port) -> bool:
    """The simulator puts a pseudo-terminal in place of the pin server."""
    return port.path.startswith(ANY_CHIP)


def _is_i2c(port: Port) -> bool:
    """The simulator puts a pseudo-terminal in place of a bus."""
    return bool(port.i2c_address) and not str(Path(port.path).resolve()).startswith(("/dev/pts/", "/dev/ttys"))
