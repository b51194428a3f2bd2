"""A blocking serial port, for short conversations outside a run."""

import serial

READ_TIMEOUT_S = 0.02
WRITE_TIMEOUT_S = 0.2


def open_line(path: str, baud: int, lines_low: bool = False, exclusive: bool = False) -> serial.Serial:
    line = serial.Serial(None, baud, timeout=READ_TIMEOUT_S, write_timeout=WRITE_TIMEOUT_S, exclusive=exclusive or None)
    line.port, line.dtr, line.rts = path, not lines_low, not lines_low
    line.open()
    return line
