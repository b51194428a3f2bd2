"""Stands in for the micro:bit's own module under the Unix MicroPython, and passes each call to `micropython_runs`."""

import binascii
import gc
import sys

_now_ms, _pressed, _received = 0, "", b""


def _tell(*words):
    sys.stdout.write(" ".join([str(word) for word in words]) + "\n")


def _ask(*words):
    _tell(*words)
    answer = sys.stdin.readline()
    if answer.startswith("!"):
        raise {"!os": OSError, "!memory": MemoryError, "!interrupt": KeyboardInterrupt}[answer.strip()]()
    if not answer:
        raise SystemExit
    return answer.rstrip("\n")


def _hex(data):
    return binascii.hexlify(data).decode()


class I2c:
    def write(self, address, data):
        _ask("write", address, _hex(data))

    def read(self, address, count):
        return binascii.unhexlify(_ask("read", address, count))


class Uart:
    def init(self, baud=9600):
        _tell("baud", baud)

    def read(self, most):
        global _received
        data, _received = _received[:most], _received[most:]
        return data or None

    def write(self, data):
        _tell("send", _hex(data))


class Button:
    def __init__(self, name):
        self._name = name

    def was_pressed(self):
        return self._name in _pressed


class Display:
    def show(self, sign):
        _tell("show", sign)


def running_time():
    return _now_ms


def sleep(milliseconds):
    global _now_ms, _pressed, _received
    if _now_ms % 1000 < milliseconds:
        gc.collect()
        _tell("heap", gc.mem_alloc())
    now, _pressed, data = _ask("sleep", milliseconds).split(",")
    _now_ms, _received = int(now), binascii.unhexlify(data)


i2c, uart, display, button_a, button_b = I2c(), Uart(), Display(), Button("A"), Button("B")
