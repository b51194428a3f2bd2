"""Stands in for the kernel under the real `gpiod`, in any Python that has this folder on its path.

As on a Pi, a pin keeps its level when its owner ends, a claim is exclusive, and a frozen owner keeps its claim.
In the folder FAKE_GPIO, `levels` has a byte for each pin, each claim is a lock on a file, and `edges` queues pairs of
pin and level.
"""

import errno
import fcntl
import mmap
import os
import sys
from types import ModuleType, SimpleNamespace

FOLDER, CHIP, PINS = os.environ.get("FAKE_GPIO", ""), "/dev/gpiochip4", 54
CONSTANTS = """BIAS_AS_IS BIAS_DISABLED BIAS_PULL_DOWN BIAS_PULL_UP BIAS_UNKNOWN CLOCK_HTE CLOCK_MONOTONIC
CLOCK_REALTIME DIRECTION_AS_IS DIRECTION_INPUT DIRECTION_OUTPUT DRIVE_OPEN_DRAIN DRIVE_OPEN_SOURCE DRIVE_PUSH_PULL
EDGE_BOTH EDGE_EVENT_TYPE_FALLING EDGE_EVENT_TYPE_RISING EDGE_FALLING EDGE_NONE EDGE_RISING
INFO_EVENT_TYPE_LINE_CONFIG_CHANGED INFO_EVENT_TYPE_LINE_RELEASED INFO_EVENT_TYPE_LINE_REQUESTED"""


def lock(pin):
    file = open(f"{FOLDER}/claim-{pin}", "a+b", buffering=0)  # noqa: SIM115
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise OSError(errno.EBUSY, os.strerror(errno.EBUSY)) from None
    return file


class LineConfig(dict):
    def add_line_settings(self, offsets, settings):
        self.update(dict.fromkeys(offsets, settings))


class Request:
    chip_name = "gpiochip4"

    def __init__(self, config, consumer):
        self.offsets, self._claims, self._sequence = list(config), [], 0
        try:
            for pin in config:
                self._claims.append(lock(pin))
                self._claims[-1].truncate(0)
                self._claims[-1].write(consumer.encode())
        except OSError:
            self.release()
            raise
        with open(f"{FOLDER}/levels", "r+b") as file:
            self._levels = mmap.mmap(file.fileno(), PINS)
        for pin, settings in config.items():
            if settings.direction == kernel.DIRECTION_OUTPUT:
                self._levels[pin] = settings.output_value
        self.fd = os.open(f"{FOLDER}/edges", os.O_RDWR | os.O_NONBLOCK)
        self._claims.append(os.fdopen(self.fd, "rb", buffering=0))

    def release(self):
        for claim in self._claims:
            claim.close()

    def set_values(self, values):
        for pin, value in values.items():
            self._levels[pin] = value.value

    def get_values(self, offsets, values):
        values[:] = [sys.modules["gpiod"].line.Value(self._levels[pin]) for pin in offsets]

    def read_edge_events(self, max_events):
        data, events = os.read(self.fd, 2 * max_events), []
        for pin, level in zip(data[::2], data[1::2], strict=True):
            self._sequence += 1
            kind = kernel.EDGE_EVENT_TYPE_RISING if level else kernel.EDGE_EVENT_TYPE_FALLING
            events.append(sys.modules["gpiod"].EdgeEvent(kind, 0, pin, self._sequence, 0))
        return events


class Chip:
    def __init__(self, path):
        self.path = path

    def close(self):
        pass

    def get_info(self):
        return SimpleNamespace(label="pinctrl-rp1" if self.path == CHIP else "gpio-brcmstb", num_lines=PINS)

    def get_line_name(self, offset):
        return f"GPIO{offset}"

    def get_line_info(self, offset, watch):
        try:
            lock(offset).close()
        except OSError:
            with open(f"{FOLDER}/claim-{offset}") as file:
                return SimpleNamespace(used=True, consumer=file.read())
        return SimpleNamespace(used=False, consumer="")

    def request_lines(self, config, consumer, event_buffer_size):
        assert self.path == CHIP, "that chip is not the header's"
        return Request(config, consumer)


kernel = sys.modules["gpiod._ext"] = ModuleType("gpiod._ext")
vars(kernel).update({name: number for number, name in enumerate(CONSTANTS.split(), 2)})
vars(kernel).update(VALUE_INACTIVE=0, VALUE_ACTIVE=1, api_version="2.2", LineSettings=SimpleNamespace)
vars(kernel).update(LineConfig=LineConfig, Request=Request, Chip=Chip)
kernel.is_gpiochip_device = lambda path: path in ("/dev/gpiochip0", CHIP)
