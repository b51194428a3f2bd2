"""Tells devices apart by what they send. Many share one USB adapter, so its id says nothing."""

from typing import NamedTuple

from bridges.devices.registry import load
from protocol.config.devices import DEVICE_ROWS, SELECTING_KEYS, DeviceRow, rows_of

RUN = 4  # packets that must pass their checks before a stream is believed


class Device(NamedTuple):
    """`section.key = value` is the setting that selects it; `value` is empty while the model is unknown."""

    section: str
    value: str
    title: str
    baud: int

    @property
    def key(self) -> str:
        return SELECTING_KEYS.get(self.section, "model")


def device_of(row: DeviceRow) -> Device:
    return Device(row.section, row.name, row.title, row.baud)


LIDARS = {row.name: device_of(row) for row in DEVICE_ROWS if row.lidar}
SOME_RPLIDAR = Device("lidar", "", "RPLIDAR", 0)
LDROBOT = LIDARS["ld19"]._replace(title="LD06 or LD19 lidar")
LIKELY_LD19 = LIDARS["ld19"]._replace(title="LD19 or LD14P lidar")
X2_OR_X3 = LIDARS["x2"]._replace(title="YDLIDAR X2 or X3")
ARDUINO, TURBOPI, ESP_CAR, OPEN_LINK = (
    device_of(rows_of("base")[name]) for name in ("arduino", "turbopi", "esp-car", "open-link")
)
OPEN_LINK_CAR = OPEN_LINK._replace(title="open-link car")
MAQUEEN = OPEN_LINK._replace(title="Maqueen")
PICO, BNO08X = (device_of(rows_of("imu")[name]) for name in ("open-link", "bno08x"))
REPL = Device("", "", "MicroPython board whose program has stopped", OPEN_LINK.baud)
DEVICES = (
    *(device_of(row) for row in DEVICE_ROWS if row.recogniser),
    LDROBOT,
    LIKELY_LD19,
    X2_OR_X3,
    OPEN_LINK_CAR,
    MAQUEEN,
)


def recognise(data: bytes) -> Device | None:
    """Protocols with a strong check come first, so that their bytes cannot pass for a weaker one's."""
    tried = {""}
    # Of the weak ones, an RPLIDAR's stream is the weakest: it has three check bits in five bytes.
    for row in sorted(DEVICE_ROWS, key=lambda row: (row.weak_signature, row.weak_signature and bool(row.lidar))):
        if row.recogniser not in tried and (found := load(row.recogniser)(data)):
            return found if isinstance(found, Device) else device_of(row)
        tried.add(row.recogniser)
    return None
