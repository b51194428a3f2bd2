"""The 8x8 ranger (SEN0628), on I2C. It never waits for the sensor, and every call may raise OSError."""

from typing import TYPE_CHECKING

from bridges.firmware.navigator.surroundings import FAR_MM
from bridges.firmware.navigator.trig import cos, median

if TYPE_CHECKING:
    from bridges.firmware.bundle.tuning import I2cPort, Tuning

FIRST = 262  # the bearing of the leftmost column
STEP = -75
_SET_MODE = 1
_FRAME = 2
_POINT = 3
_GOOD = 0x53
_FAILED = 0x63
_FRAME_MS = 66
_REPLY_MS = 500
_SETTLING_MS = 6000  # after a change of mode, the sensor may fail or stay silent for 5 s
_FRAME_TRIES = 3  # after this many failures in a row, single points are read


class Ranger:
    def __init__(self, bus: "I2cPort", tuning: "Tuning") -> None:
        self._bus, self._tuning = bus, tuning
        self._asked_ms = self._settled_ms = 0
        self.forget()

    def forget(self) -> None:
        """The sensor is set up again before its next use."""
        self._ready = False
        self._asked = self._failures = 0
        self._points: list[int] = []

    def poll(self, now: int) -> list[int] | None:
        """The eight columns' ranges from the left, when a new frame is complete."""
        if not self._asked:
            self._ask(now)
            return None
        status = self._read(1)[0]
        if status not in (_GOOD, _FAILED):
            return self._take(now, None) if now > max(self._asked_ms + _REPLY_MS, self._settled_ms) else None
        command, low, high = self._read(3)
        data, length = b"", min(high << 8 | low, 128)
        while len(data) < length:
            data += self._read(min(length - len(data), 32))
        columns = self._take(now, data if status == _GOOD and command == self._asked else None)
        if self._points:
            self._ask(now)
        return columns

    def _ask(self, now: int) -> None:
        if not self._ready:
            request, self._settled_ms = [_SET_MODE, 0, 0, 0, 8], now + _SETTLING_MS
        elif self._failures >= _FRAME_TRIES:
            request = [_POINT, len(self._points), self._tuning.rows[0]]
        elif now - self._asked_ms >= _FRAME_MS:
            request = [_FRAME]
        else:
            return
        self._bus.write(self._tuning.ranger_address, bytes([0x55, 0, len(request)] + request))
        self._asked, self._asked_ms = request[0], now

    def _take(self, now: int, data: bytes | None) -> list[int] | None:
        asked, self._asked = self._asked, 0
        if asked == _SET_MODE:
            self._ready, self._settled_ms = data is not None, now + _SETTLING_MS
        elif not data or len(data) != (128 if asked == _FRAME else 2):
            self._failures += now > self._settled_ms
            if self._failures > 2 * _FRAME_TRIES:
                self.forget()
        elif asked == _FRAME:
            self._failures = 0
            return self._columns([[_word(data, 8 * row + x) for row in self._tuning.rows] for x in range(8)])
        else:
            self._failures = _FRAME_TRIES
            self._points.append(_word(data, 0))
            if len(self._points) == 8:
                points, self._points = self._points, []
                return self._columns([[point] for point in points])
        return None

    def _columns(self, zones: list[list[int]]) -> list[int] | None:
        """Each column's median, over the zones above the floor that gave a reading. Zeros alone are no frame."""
        if not max(map(max, zones)):
            return None
        columns = []
        for x, column in enumerate(reversed(zones) if self._tuning.mirrored else zones):
            distance = median([value for value in column if 0 < value < FAR_MM] or [FAR_MM])
            if self._tuning.gives_depth:
                distance = min(distance * 1024 // cos(FIRST + x * STEP), FAR_MM)
            columns.append(distance)
        return columns

    def _read(self, count: int) -> bytes:
        return self._bus.read(self._tuning.ranger_address, count)


def _word(data: bytes, index: int) -> int:
    return data[2 * index] | data[2 * index + 1] << 8
