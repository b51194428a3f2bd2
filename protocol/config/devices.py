"""The table of devices: one row for each lidar, base and IMU.

It is plain data, so that settings can be checked without loading a driver. `bridges.devices.registry` loads the code
that a row names.
"""

import math
from typing import NamedTuple

import msgspec

OWN_DRIVER_PATTERN = r"(?:.*/)?[^\W\d]\w*(?:\.[^\W\d]\w*)*:[^\W\d]\w*"  # [folder/]module:Class
SELECTING_KEYS = {"lidar": "model", "base": "driver", "imu": "model"}  # by section: the setting that names a row


class LidarSpec(NamedTuple):
    """A lidar's data sheet."""

    sample_ns: int  # nominal; the driver measures the true period
    range_min: float
    range_max: float = math.inf  # if it is less than the default `lidar.range_max`
    turn_hz: float = 10.0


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
    extra: str = ""  # the extra of the package that it needs on real hardware
    docks: bool = False  # it finds its own dock from nearby, and reports charging
    chassis: tuple[str, ...] = ()  # the only ones that it can drive, if not all


class _LidarFamily(NamedTuple):
    """Lidars that share a protocol, and so a module of drivers, an emulator and a recogniser."""

    module: str
    emulator: str
    recogniser: str
    weak_signature: bool = False

    def row(
        self, name: str, title: str, baud: int, driver: str, spec: LidarSpec, tested: str, question: bytes = b""
    ) -> DeviceRow:
        code = (
            f"lidars.{self.module}:{driver}",
            f"{self.module}:{self.emulator}",
            f"detect.signatures:{self.recogniser}",
        )
        return DeviceRow("lidar", name, title, baud, *code, tested, "", question, self.weak_signature, lidar=spec)


_RP = _LidarFamily("rplidar", "RplidarEmulator", "rplidar", weak_signature=True)
_LD = _LidarFamily("ldrobot", "LdrobotEmulator", "ldrobot")
_YD = _LidarFamily("ydlidar", "YdlidarEmulator", "ydlidar")
_XV11, _LDS01 = _LidarFamily("neato", "Xv11Emulator", "xv11"), _LidarFamily("neato", "Lds01Emulator", "lds01")
_VECTORS = "byte vectors"
_LDS2D = "byte vectors, lds2d"
_RPLIDAR_PY = "byte vectors, rplidar-roboticia"
_REAL = "a real unit's bytes"
_C1_REPLIES = "byte vectors, a real unit's replies"
_YD_INFO = bytes.fromhex("A5 90")
_LD14P_START = bytes.fromhex("54 A0 04 00 00 00 00 5E")

# fmt: off
_LIDARS = (
    _RP.row("c1", "RPLIDAR C1", 460800, "RplidarDriver", LidarSpec(200_000, 0.05), _C1_REPLIES),
    _RP.row("a1", "RPLIDAR A1", 115200, "RplidarDriver", LidarSpec(508_000, 0.15, turn_hz=7.4), _RPLIDAR_PY),
    _RP.row("a2", "RPLIDAR A2", 115200, "RplidarDriver", LidarSpec(500_000, 0.15), _VECTORS),
    _RP.row("a3", "RPLIDAR A3", 256000, "RplidarDriver", LidarSpec(250_000, 0.2), _VECTORS),
    _RP.row("s1", "RPLIDAR S1", 256000, "RplidarDriver", LidarSpec(244_000, 0.2), _VECTORS),
    _RP.row("s2", "RPLIDAR S2", 1_000_000, "RplidarDriver", LidarSpec(62_500, 0.05), _VECTORS),
    _LD.row("ld06", "LD06 lidar", 230400, "LdrobotDriver", LidarSpec(222_222, 0.02), _LDS2D),
    _LD.row("ld19", "LD19 lidar", 230400, "LdrobotDriver", LidarSpec(222_222, 0.02), _LDS2D),
    _LD.row("ld14p", "LD14P lidar", 230400, "Ld14pDriver", LidarSpec(250_000, 0.1, 8.0, 6.0), _LDS2D, _LD14P_START),
    _LD.row("lds02", "LDS-02 lidar", 115200, "Lds02Driver", LidarSpec(434_783, 0.16, 8.0, 5.0), _VECTORS),
    _YD.row("x2", "YDLIDAR X2", 115200, "X2Driver", LidarSpec(333_333, 0.1, 8.0, 7.0), _LDS2D),
    _YD.row("x3", "YDLIDAR X3", 115200, "X2Driver", LidarSpec(333_333, 0.1, 8.0, 7.0), _LDS2D),
    _YD.row("x4", "YDLIDAR X4", 128000, "X4Driver", LidarSpec(200_000, 0.12, 10.0, 8.0), _LDS2D, _YD_INFO),
    _YD.row("x4pro", "YDLIDAR X4 Pro", 128000, "X4ProDriver", LidarSpec(200_000, 0.12, 10.0, 6.0), _LDS2D),
    _YD.row("tmini", "YDLIDAR T-mini", 230400, "TminiDriver", LidarSpec(250_000, 0.05, turn_hz=6.0),
            f"{_VECTORS}, {_REAL}", _YD_INFO),
    _XV11.row("xv11", "Neato XV-11", 115200, "Xv11Driver", LidarSpec(555_556, 0.15, 6.0, 5.0), f"{_LDS2D}, {_REAL}"),
    _LDS01.row("lds01", "LDS-01 lidar", 230400, "Lds01Driver", LidarSpec(555_556, 0.12, 3.5, 5.0), "lds2d", b"b"),
)
# fmt: on

DEVICE_ROWS = (
    *_LIDARS,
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
    DeviceRow(
        "base",
        "gpio",
        "H-bridge on GPIO",
        driver="bases.gpio:GpioDriver",
        emulator="gpio:GpioEmulator",
        tested="gpiod on a stand-in chip",
        profile="gpio",
        checks="pin_checks:check_gpio",
        extra="gpio",
        chassis=("differential",),
    ),
    DeviceRow(
        "base",
        "pca9685",
        "PCA9685 board",
        driver="bases.pca9685:Pca9685Driver",
        emulator="pca9685:Pca9685Emulator",
        tested=f"{_VECTORS}, Adafruit's driver",
        profile="jetbot",
        extra="i2c",
        chassis=("differential", "ackermann"),
    ),
    DeviceRow(
        "base",
        "opencr",
        "OpenCR board",
        1_000_000,
        driver="bases.opencr:OpenCrDriver",
        emulator="opencr:OpenCrEmulator",
        recogniser="bases.opencr_wire:is_opencr",
        tested=f"{_VECTORS}, dynamixel-sdk",
        profile="turtlebot3",
        question=bytes.fromhex("FF FF FD 00 C8 03 00 01 3B FA"),  # a ping
        chassis=("differential",),
    ),
    DeviceRow(
        "base",
        "roomba",
        "Roomba",
        115200,
        driver="bases.roomba:RoombaDriver",
        emulator="roomba:RoombaEmulator",
        recogniser="bases.roomba_wire:is_roomba",
        tested=f"{_VECTORS}, pyroombaadapter, pycreate2",
        profile="roomba",
        question=bytes.fromhex("00 00 00 00 80 94 0E 07 09 0A 0B 0C 15 16 17 19 1A 22 23 2B 2C"),  # start, and stream
        docks=True,
        chassis=("differential",),
    ),
    DeviceRow(
        "base",
        "waveshare",
        "Waveshare rover",
        115200,
        driver="bases.waveshare:WaveshareDriver",
        emulator="waveshare:WaveshareEmulator",
        recogniser="bases.waveshare_wire:is_waveshare",
        tested="lines that owners have posted",
        profile="waveshare",
        question=b'\n{"T":130}\n',
        chassis=("differential",),
    ),
    DeviceRow(
        "base", "none", "no base: a person carries the lidar", emulator="carrier:CarrierEmulator", profile="handheld"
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
        "mpu6050",
        "MPU-6050",
        driver="imus.mpu6050:Mpu6050Driver",
        emulator="mpu6050:Mpu6050Emulator",
        tested=f"{_VECTORS}, Adafruit's driver",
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
