"""`doctor`'s checks of a user's own driver. They run fresh copies of it on captured bytes, and touch no port."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from bridges.devices.bases.base import BaseDriver
from bridges.devices.driver import Driver
from bridges.devices.node import DeviceNode
from bridges.devices.own_drivers import describe_failure
from bridges.devices.registry import build_driver
from procs.commissioning.machine_checks import Check, judge
from procs.commissioning.raw_capture import RawCapture
from protocol import codec
from protocol.bus import Stamper
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, LidarScan, Message, Velocity
from protocol.node import Output
from protocol.ports import PortData, PortOpened, PortWrite

LEAST_KEPT_SHARE = 0.8  # of its messages, when reads are cut in two
DAMAGED_SHARE, DAMAGE_CHANCE, MOST_DAMAGED_BYTES = 0.5, 0.3, 8  # which part of a capture, how many reads, how badly
PLAUSIBLE_RANGES = 0.1, 10.0  # m, for the median of a room's returns
LEAST_SWEEP = math.radians(45)
Tamper = Callable[[bytes, float], list[bytes]]  # from a read, and how far through the capture it lies


def check_driver(settings: Settings, section: str, capture: RawCapture) -> Iterator[Check]:
    try:
        yield from DriverTrials(settings, section, capture).checks()
    except Exception as error:  # the user's code may raise anything
        fix = "a driver must take any bytes: drop and count what it cannot read"
        yield Check(f"{section} driver", "fault", describe_failure(error), fix)


class DriverTrials:
    def __init__(self, settings: Settings, section: str, capture: RawCapture) -> None:
        self._settings, self._section, self._capture = settings, section, capture
        self._rng = random.Random(0)

    def checks(self) -> Iterator[Check]:
        driver, clean = self._play(lambda data, _: [data])
        if isinstance(driver, BaseDriver):
            yield self._stops(driver)
        yield self._judge("output", bool(clean), f"{len(clean)} messages", "return messages from `receive`")
        if not clean:
            return
        stamps = [(now_ns, getattr(message, "time_ns", now_ns)) for now_ns, message in clean]
        timely = all(self._capture.index.start_ns <= time_ns <= now_ns for now_ns, time_ns in stamps)
        detail = "on the runner's clock" if timely else "not on the runner's clock"
        yield self._judge("times", timely, detail, "stamp each message with `now_ns`, or shortly before")
        if scans := [message for _, message in clean if isinstance(message, LidarScan)]:
            yield self._units(scans)

        cut = self._play(self._cut_in_two)[1]
        detail = f"{len(cut)} of {len(clean)} messages when each read is cut in two"
        fix = "keep an unfinished packet for the next call"
        yield self._judge("reads", len(cut) >= LEAST_KEPT_SHARE * len(clean), detail, fix)

        last_ns = clean[len(clean) * 9 // 10][0]
        recovers = any(now_ns >= last_ns for now_ns, _ in self._play(self._damage)[1])
        detail = f"it {'recovers' if recovers else 'does not recover'} from lost and wrong bytes"
        yield self._judge("noise", recovers, detail, "after a bad packet, look for the next header")

    def _judge(self, aspect: str, good: bool, detail: str, fix: str) -> Check:
        return judge(f"{self._section} {aspect}", good, detail, fix, "fault")

    def _play(self, tamper: Tamper) -> tuple[Driver, list[tuple[int, Message]]]:
        """Every message, with when it was returned, after a trip through the bus's encoding."""
        driver = build_driver(self._settings, self._section)
        assert driver is not None
        driver.counts = Counter()
        stamper, messages, tick_ns, is_open = Stamper(self._section), [], 0, False
        reads_done, size = 0, max(len(self._capture.data.get(self._section, b"")), 1)
        for now_ns, events in self._capture.steps():
            outputs: list[Output] = []
            for event in (each for each in events if each.port == self._section):
                if isinstance(event, PortData):
                    reads_done += len(event.data)
                    for piece in filter(None, tamper(event.data, reads_done / size)):
                        outputs += driver.receive(piece, now_ns)
                elif is_open := isinstance(event, PortOpened):
                    outputs += driver.opened(now_ns)
            if now_ns >= tick_ns:
                tick_ns = max(tick_ns + DeviceNode.tick_ns, now_ns + 1)
                outputs += driver.tick(now_ns) if is_open else ()
            sent = (stamper.stamp(output, now_ns) for output in outputs if isinstance(output, Message))
            messages += [(now_ns, codec.decode(frame).body) for frame in sent]
        return driver, messages

    def _cut_in_two(self, data: bytes, _: float) -> list[bytes]:
        at = self._rng.randrange(len(data) + 1)
        return [data[:at], data[at:]]

    def _damage(self, data: bytes, progress: float) -> list[bytes]:
        """The first tenth is spared, since a capture cannot answer a request that is repeated."""
        rng = self._rng
        if not DAMAGED_SHARE / 5 < progress < DAMAGED_SHARE or rng.random() > DAMAGE_CHANCE:
            return [data]
        at, lost, added = rng.randrange(len(data) + 1), *rng.choices(range(MOST_DAMAGED_BYTES), k=2)
        return [data[:at] + rng.randbytes(added) + data[at + lost :]]

    def _units(self, scans: list[LidarScan]) -> Check:
        ranges = np.concatenate([scan.ranges[np.isfinite(scan.ranges)] for scan in scans])
        median = float(np.median(ranges)) if ranges.size else math.inf
        sweep = min(float(np.ptp(scan.angles)) if scan.angles.size else 0.0 for scan in scans)
        in_order = all(before.time_ns < after.time_ns for before, after in pairwise(scans))
        good = PLAUSIBLE_RANGES[0] <= median <= PLAUSIBLE_RANGES[1] and LEAST_SWEEP <= sweep <= 2 * math.tau
        detail = f"median range {median:.2f} m, over {math.degrees(sweep):.0f} degrees"
        fix = "compare with the room; a parser gives degrees and metres, and a `LidarScan` radians and metres"
        return self._judge("units", good and in_order, detail, fix)

    def _stops(self, driver: BaseDriver) -> Check:
        """The driver's outputs are only looked at here. Nothing is written."""
        now_ns = driver.heard_ns or 0
        kinds = {type(output) for output in driver.drive(Velocity(), now_ns)}
        has_farewell = bool(driver.port.farewell) or type(driver).halt is not BaseDriver.halt
        good = has_farewell and (driver.heard_ns is None or {PortWrite, AppliedVelocity} <= kinds)
        fix = "give `stop` bytes to BaseDriver, and return a write and an `AppliedVelocity` from `drive`"
        return self._judge("stop", good, "it has a stop" if good else "it has no complete stop", fix)
