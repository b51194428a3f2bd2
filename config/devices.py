"""The table of devices: one row for each lidar, base and IMU.

It is plain data, so that settings can be checked without loading a driver. `bridges.devices.registry` loads the code
that a row names.
"""

from typing import NamedTuple

import msgspec

OWN_DRIVER_PATTERN = r"(?:.*/)?[^\W\d]\w*(?:\.[^\W\d]\w*)*:[^\W\d]\w*"  # [folder/]module:Class
SELECTING_KEYS = {"lidar": "model", "base": "driver", "imu": "model"}  # by section: the setting that names a row


class LidarSpec(NamedTuple):
    """A lidar's data sheet."""

    sample_ns: int  # nominal; the driver measures the true period
    range_min: float
    range_max: float = 12.0


class DeviceRow(NamedTuple):
    """One device. Code is named as `module:name`, and `module` is within the package given beside each field."""

    section: str  # of the settings: lidar, base or imu
    name: str  # the value of `lidar.model`, `base.driver` or `imu.model`
    title: str
    baud: int = 0  # zero if it has no serial port
    driver: str = ""  # in bridges.devices: (settings) -> Driver
    emulator: str = ""  # in bridges.sim.emulators: (settings, robot) -> Emulator
    recogniser: str = ""  # in bridges.devices: (bytes) -> whether they are this device's, or the `Device` that they are
    tested: str = ""  # how, besides against its emulator
    profile: str = ""  # the robot profile that `init` starts from
    question: bytes = b""  # makes a silent device speak. It is sent to unknown ports, so it must move nothing
    weak_signature: bool = False  # other devices' bytes may pass for its own, so it is tried last
    checks: str = ""  # in procs.commissioning: (settings) -> `doctor`'s further checks, on real hardware
    lidar: LidarSpec | None = None


class _LidarFamily(NamedTuple):
    """Lidars that share a protocol, and so their code."""

    driver: str
    emulator: str
    recogniser: str
    weak_signature: bool = False

    def row(self, name: str, title: str, baud: int, spec: LidarSpec, tested: str) -> DeviceRow:
        code = self.driver, self.emulator, self.recogniser
        return DeviceRow("lidar", name, title, baud, *code, tested, weak_signature=self.weak_signature, lidar=spec)


_RPLIDAR = _LidarFamily("lidars.rplidar:RplidarDriver", "rplidar:RplidarEmulator", "detect.signatures:rplidar", True)
_LDROBOT = _LidarFamily("lidars.ldrobot:LdrobotDriver", "ldrobot:LdrobotEmulator", "detect.signatures:ldrobot")
_VECTORS = "byte vectors"

DEVICE_ROWS = (
    _RPLIDAR.row("c1", "RPLIDAR C1", 460800, LidarSpec(200_000, 0.05), _VECTORS),
    _RPLIDAR.row("a1", "RPLIDAR A1", 115200, LidarSpec(508_000, 0.15), _VECTORS),
    _RPLIDAR.row("a2", "RPLIDAR A2", 115200, LidarSpec(500_000, 0.15), _VECTORS),
    _LDROBOT.row("ld06", "LD06 lidar", 230400, LidarSpec(222_222, 0.02), _VECTORS),
    _LDROBOT.row("ld19", "LD19 lidar", 230400, LidarSpec(222_222, 0.02), _VECTORS),
    DeviceRow("lidar", "none", "no lidar"),
    DeviceRow(
        "base",
        "arduino",
        "ros_arduino_bridge board",
        57600,
        driver="bases.arduino:build_driver",
        emulator="arduino:build_emulator",
        recogniser="detect.signatures:arduino",
        tested=_VECTORS,
        profile="arduino",
    ),
    DeviceRow(
        "base",
        "turbopi",
        "TurboPi board",
        1_000_000,
        driver="bases.turbopi:build_driver",
        emulator="turbopi:build_emulator",
        recogniser="detect.signatures:turbopi",
        tested=_VECTORS,
        profile="turbopi",
    ),
    DeviceRow(
        "base",
        "open-link",
        "open-link motor board",
        115200,
        driver="bases.open_link:build_driver",
        emulator="bridges.sim.emulators:build_link_board",
        recogniser="detect.signatures:open_link",
        tested="its firmware under MicroPython",
        profile="arduino",
    ),
    DeviceRow(
        "base",
        "esp-car",
        "ESP-2 of the two-ESP32 car",
        2_000_000,
        driver="bases.esp_car:build_driver",
        emulator="esp_car:build_emulator",
        recogniser="detect.signatures:esp_car",
        tested=_VECTORS,
        profile="esp-car",
        weak_signature=True,
    ),
    DeviceRow("imu", "none", "no IMU"),
    DeviceRow("imu", "base", "the motor board's own gyro"),
    DeviceRow(
        "imu",
        "bno08x",
        "BNO08x",
        115200,
        driver="imus.bno08x:build_driver",
        emulator="imus:Bno08xEmulator",
        recogniser="detect.signatures:bno08x",
        tested=_VECTORS,
    ),
    DeviceRow(
        "imu",
        "open-link",
        "open-link heading board",
        115200,
        driver="imus.pico:build_driver",
        emulator="imus:PicoEmulator",
        recogniser="detect.signatures:open_link",
    ),
)


def rows_of(section: str) -> dict[str, DeviceRow]:
    """A section's rows, by name."""
    return {row.name: row for row in DEVICE_ROWS if row.section == section}


def about_device(section: str, description: str) -> msgspec.Meta:
    """The annotation of the setting that selects a section's device: a row's name, or a user's own driver."""
    names = list(rows_of(section))
    pattern = f"^(?:{'|'.join(names)}|{OWN_DRIVER_PATTERN})$"
    return msgspec.Meta(description=description, pattern=pattern, extra={"choices": [*names, "module:Class"]})
