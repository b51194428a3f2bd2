"""Finds out what is on a port, without moving the robot."""

import contextlib
import time

import serial

from bridges.devices.bases import arduino
from bridges.devices.detect.recognise import ARDUINO, SOME_RPLIDAR, Device, recognise
from bridges.devices.lidars.rplidar_wire import RplidarCommand, request
from bridges.devices.transport.serial import open_line

# Baud rates, and how long to listen at each. A TurboPi with no IMU may speak only once a second.
# Together they outlast the reset of an Arduino.
LISTEN_S = {115200: 0.4, 230400: 0.2, 460800: 0.2, 256000: 0.2, 2_000_000: 0.2, 1_000_000: 1.3}
RPLIDAR_BAUDS = (460800, 115200, 256000)
ARDUINO_BAUDS = (arduino.BAUD, 115200)
ANSWER_S = 0.5
STOP_S = 0.15
MAX_SAMPLE_BYTES = 8192
CHATTER_BYTES = 256  # more than any banner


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
        return None if chatter > CHATTER_BYTES else _ask_arduino(line) or _ask_rplidar(line)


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
    """A port that is USB all the way works at any rate. Listening for a whole second also catches a board's name."""
    usual = recognise(_hear(line, device.baud, max(LISTEN_S.values())))
    return usual or device._replace(baud=baud)


def _ask_arduino(line: serial.Serial) -> Device | None:
    for baud in ARDUINO_BAUDS:
        # The first CR ends whatever the board has been told before.
        if recognise(_hear(line, baud, ANSWER_S, b"\r" + arduino.IDENTIFY)) is ARDUINO:
            return ARDUINO._replace(baud=baud)
    return None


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
