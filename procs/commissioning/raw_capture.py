"""Saves what passed on each port while `doctor` listened, and plays it to the drivers again.

A capture is a folder. `PORT.bin` holds the bytes that came from a port, and nothing else. `capture.json` says how they
were cut into reads, when each came, what was written, and how the devices were set up.
"""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec

from procs.commissioning.port_backends import LONGEST_WAIT_NS, PortBackend
from protocol.clock import SECOND
from protocol.config.devices import SELECTING_KEYS
from protocol.config.settings import Settings
from protocol.config.text import read_text
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.ports import Port, PortAction, PortClosed, PortData, PortEvent, PortOpened, PortWrite

CAPTURE_FILE = "capture.json"
CAPTURE_VERSION = 1
MAX_FILE_BYTES = 32 * 2**20
MAX_DURATION_NS = 600 * SECOND
# Only these are saved, since a capture is meant to be published and other sections name hosts and users.
DEVICE_SECTIONS = ("body", "lidar", "base", "imu", "sonar", "hazards", "gpio", "pca9685")

PortName = Annotated[str, msgspec.Meta(pattern=r"^[a-z0-9_]{1,32}\Z")]
Instant = Annotated[int, msgspec.Meta(ge=0, le=MAX_DURATION_NS)]  # ns after the ports were connected
# A port's name with: the size of a read, True as it opens, or why it closed.
SavedEvent = tuple[PortName, Annotated[int, msgspec.Meta(ge=0)] | bool | str]


class CaptureIndex(msgspec.Struct):
    version: int
    settings: dict[str, Any]
    start_ns: Annotated[int, msgspec.Meta(ge=0, le=2**62)] = 0
    steps: list[tuple[Instant, list[SavedEvent]]] = []  # one for each time that the ports were looked at
    writes: list[tuple[Instant, PortName, str]] = []  # in hex


class RawCapture:
    def __init__(self, index: CaptureIndex, data: dict[str, bytearray]) -> None:
        self.index, self.data = index, data

    @classmethod
    def empty(cls, settings: Settings) -> "RawCapture":
        table = {name: value for name, value in msgspec.to_builtins(settings).items() if name in DEVICE_SECTIONS}
        return cls(CaptureIndex(CAPTURE_VERSION, table), defaultdict(bytearray))

    @classmethod
    def load(cls, folder: Path) -> "RawCapture":
        path = folder if folder.name == CAPTURE_FILE else folder / CAPTURE_FILE
        text = read_text(path, MAX_FILE_BYTES)
        try:
            if (version := msgspec.json.decode(text, type=dict).get("version")) != CAPTURE_VERSION:
                raise InputError(f"{path}: version is {version!r}, and this release reads version {CAPTURE_VERSION}")
            index = msgspec.json.decode(text, type=CaptureIndex)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{path}: {error}") from None
        times = [time_ns for time_ns, _ in index.steps]
        if times != sorted(times):
            raise InputError(f"{path}: its steps are not in order of time")
        sizes: dict[str, int] = defaultdict(int)
        for port, what in (event for _, events in index.steps for event in events):
            sizes[port] += what if type(what) is int else 0
        return cls(index, {port: _read(path.with_name(f"{port}.bin"), size) for port, size in sizes.items()})

    def save(self, folder: Path) -> None:
        try:
            for port, data in self.data.items():
                write_atomically(folder / f"{port}.bin", bytes(data))
            write_atomically(folder / CAPTURE_FILE, msgspec.json.encode(self.index) + b"\n")
        except OSError as error:
            raise InputError(f"cannot save the capture in {folder}: {error.strerror}") from None

    def settings(self) -> Settings:
        """Refuses a driver that is not built in, since a stranger's capture must not choose what code is run."""
        try:
            settings = msgspec.convert(self.index.settings, Settings)
        except msgspec.ValidationError as error:
            raise InputError(f"{CAPTURE_FILE}: settings: {error}") from None
        for section, key in SELECTING_KEYS.items():
            if ":" in (name := getattr(getattr(settings, section), key)):
                raise InputError(f"the capture was made with the driver {name}; add --robot with a file that names it")
        return settings

    def steps(self) -> Iterator[tuple[int, list[PortEvent]]]:
        streams = {port: io.BytesIO(data) for port, data in self.data.items()}
        for time_ns, saved in self.index.steps:
            yield self.index.start_ns + time_ns, [_event(port, what, streams) for port, what in saved]

    def add_step(self, now_ns: int, events: Sequence[PortEvent]) -> None:
        saved: list[SavedEvent] = []
        for event in events:
            data = self.data[event.port]
            if isinstance(event, PortData):
                data += event.data
                saved.append((event.port, len(event.data)))
            else:
                saved.append((event.port, event.reason if isinstance(event, PortClosed) else True))
        self.index.steps.append((now_ns - self.index.start_ns, saved))


def _event(port: str, what: int | str, streams: dict[str, io.BytesIO]) -> PortEvent:
    if isinstance(what, str):
        return PortClosed(port, what)
    return PortOpened(port) if isinstance(what, bool) else PortData(port, streams[port].read(what))


def _read(path: Path, size: int) -> bytearray:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    try:
        if (found := path.stat().st_size) != size:
            raise InputError(f"{path}: has {found} bytes, and {CAPTURE_FILE} lists {size}; was it copied as text?")
        return bytearray(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


class CapturingPorts:
    """Other ports, with everything that passes added to a capture."""

    def __init__(self, ports: PortBackend, capture: RawCapture) -> None:
        self._ports, self._capture, self.now_ns = ports, capture, ports.now_ns

    def connect(self, ports: Sequence[Port]) -> None:
        self._ports.connect(ports)
        self.now_ns = self._capture.index.start_ns = self._ports.now_ns

    def wait(self) -> list[PortEvent]:
        events, self.now_ns = self._ports.wait(), self._ports.now_ns
        self._capture.add_step(self.now_ns, events)
        return events

    def act(self, action: PortAction) -> None:
        if isinstance(action, PortWrite):
            index = self._capture.index
            index.writes.append((self.now_ns - index.start_ns, action.port, action.data.hex(" ")))
        self._ports.act(action)

    def disconnect(self) -> None:
        self._ports.disconnect()


class ReplayedPorts:
    """A capture's reads at their own times, and then silence. Nothing is opened, and writes go nowhere."""

    def __init__(self, capture: RawCapture) -> None:
        self._steps, self.now_ns = capture.steps(), capture.index.start_ns
        self._names: set[str] = set()

    def connect(self, ports: Sequence[Port]) -> None:
        self._names = {port.name for port in ports}

    def wait(self) -> list[PortEvent]:
        self.now_ns, events = next(self._steps, (self.now_ns + LONGEST_WAIT_NS, []))
        return [event for event in events if event.port in self._names]

    def act(self, action: PortAction) -> None:
        pass

    def disconnect(self) -> None:
        pass
