"""A blocking serial port, for short conversations outside a run."""

import os
import termios

import serial

READ_TIMEOUT_S = 0.02
WRITE_TIMEOUT_S = 0.2
PORT_FAILURES = (OSError, ValueError, termios.error)


def open_line(path: str, baud: int, lines_low: bool = False, exclusive: bool = False) -> serial.Serial:
    line = serial.Serial(None, baud, timeout=READ_TIMEOUT_S, write_timeout=WRITE_TIMEOUT_S, exclusive=exclusive or None)
    line.port, line.dtr, line.rts = path, not lines_low, not lines_low
    line.open()
    return line


def reason_of(error: Exception, path: str) -> str:
    """One of `PORT_FAILURES`, in a few words."""
    if "lock" in str(error).partition(path)[0]:
        return "another program has it open"
    number = error.args[0] if error.args else None
    if isinstance(number, int):
        return os.strerror(number)
    return "not a serial port" if "Inappropriate ioctl" in str(error) else str(error)
