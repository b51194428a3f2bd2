"""Finds out what is on a port, without moving the robot."""

import contextlib
import time

import serial

from bridges.devices.bases import arduino
from bridges.devices.detect.recognise import ARDUINO, LIDARS, SOME_RPLIDAR, X2_OR_X3, Device, recognise
from bridges.devices.lidars.rplidar_wire import RplidarCommand, request
from bridges.devices.registry import load
from bridges.devices.transport.serial import open_line
from protocol.config.devices import DEVICE_ROWS, DeviceRow

# Baud rates, and how long to listen at each. A TurboPi with no IMU may speak only once a second.
# Together they outlast the reset of an Arduino.
SHORT_LISTEN_S, LONG_LISTEN_S = 0.2, 1.3
LISTEN_S = (
    {115200: 2 * SHORT_LISTEN_S}
    | {row.baud: SHORT_LISTEN_S for row in DEVICE_ROWS if row.recogniser and row.baud > 115200}
    | {1_000_000: LONG_LISTEN_S}
)
RPLIDAR_BAUDS = (460800, 115200, 256000, 1_000_000)
ARDUINO_BAUDS = (arduino.BAUD, 115200)
ANSWER_S = 0.5
SPIN_UP_S = 2.0
STOP_S = 0.15
MAX_SAMPLE_BYTES = 8192
CHATTER_BYTES = 256  # more than any banner
# Lidars that send alike are told apart by their baud rate: by what the bytes seemed to be, and the rate.
BY_BAUD = {
    ("x4", 115200): X2_OR_X3,
    ("x4pro", 115200): X2_OR_X3,
    ("x2", 128000): LIDARS["x4pro"],
    ("lds02", 230400): LIDARS["ld14p"],
}


def probe(path: str) -> Device | None:
    """The device, with the baud rate at which it was heard. Raises one of `PORT_FAILURES` if the port fails."""
    with open_line(path, arduino.BAUD, exclusive=True) as line:
        chatter = 0
        for baud, seconds in LISTEN_S.items():
            chatter += len(data := _hear(line, baud, seconds))
            if (device := recognise(data)) is SOME_RPLIDAR:
                return _ask_rplidar(line) or device._replace(baud=baud)
            if device:
                return _at_usual_baud(line, device, baud)
        # Nothing is sent to a stranger that talks: the ESP-2 has no checksum, and might take noise for a path.
        if chatter > CHATTER_BYTES:
            return None
        return _ask_arduino(line) or _ask_each(line, "base") or _ask_rplidar(line) or _ask_each(line, "lidar")


def _hear(line: serial.Serial, baud: int, seconds: float, question: bytes = b"") -> bytes:
    data = b""
    with contextlib.suppress(ValueError):  # an adapter that lacks this rate
        line.baudrate = baud
        line.reset_input_buffer()
        line.write(question)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and len(data) < MAX_SAMPLE_BYTES:
            data += line.read(MAX_SAMPLE_BYTES)
    return data


def _at_usual_baud(line: serial.Serial, device: Device, baud: int) -> Device:
    """A port that is USB all the way works at any rate. Listening for longer also catches a board's name."""
    usual = recognise(_hear(line, device.baud, LONG_LISTEN_S))
    if usual and usual.baud != device.baud:
        usual = recognise(_hear(line, usual.baud, LONG_LISTEN_S))
    return usual or BY_BAUD.get((device.value, baud)) or device._replace(baud=baud)


def _ask_arduino(line: serial.Serial) -> Device | None:
    for baud in ARDUINO_BAUDS:
        # The first CR ends whatever the board has been told before.
        if recognise(_hear(line, baud, ANSWER_S, b"\r" + arduino.IDENTIFY)) == ARDUINO:
            return ARDUINO._replace(baud=baud)
    return None


def _ask_each(line: serial.Serial, section: str) -> Device | None:
    """Tries the question of each row that has one, and then the lidars that turn only while DTR is low."""
    rows = [row for row in DEVICE_ROWS if row.section == section and row.driver]
    for row in rows:
        if row.question and (device := _ask(line, row)):
            return device
    for row in rows:
        if not row.question and getattr(load(row.driver), "dtr_running", None) is False:
            with contextlib.suppress(OSError):  # a pseudo-terminal has no modem lines
                line.dtr = False
            if device := _ask(line, row):
                return device
    return None


def _ask(line: serial.Serial, row: DeviceRow) -> Device | None:
    """A lidar that the question has started is stopped again."""
    driver = load(row.driver)
    starts_it = row.question == getattr(driver, "start_request", None)
    device = recognise(_hear(line, row.baud, SPIN_UP_S if starts_it else ANSWER_S, row.question))
    if device and starts_it:
        line.write(driver.stop_request)
    return device if device and device.value else None


def _ask_rplidar(line: serial.Serial) -> Device | None:
    for baud in RPLIDAR_BAUDS:
        if device := _rplidar_at(line, baud):
            usual = device.baud and (device.baud == baud or _rplidar_at(line, device.baud))
            return device if usual else device._replace(baud=baud)
    return None


def _rplidar_at(line: serial.Serial, baud: int) -> Device | None:
    _hear(line, baud, STOP_S, request(RplidarCommand.STOP))
    device = recognise(_hear(line, baud, ANSWER_S, request(RplidarCommand.GET_INFO)))
    return device if device and device.section == "lidar" else None
