"""The experiments of `calibrate`: legs out and back, so that the robot stays where it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from procs.commissioning.device_session import DeviceSession
from procs.commissioning.measured_drive import MeasuredDrive, MeasuredMotion
from procs.commissioning.port_backends import PortBackend
from protocol.config.settings import Settings
from protocol.errors import TandemError
from protocol.messages import Velocity

REACH = 0.7  # metres: the longest leg
# A nudge is a short trial of whether a command moves the robot. Each is this much stronger than the last.
NUDGE_S, NUDGE_REACH, NUDGE_GROWTH = 0.8, 0.2, 1.25
SEEN_TRAVEL = 0.015  # metres; less may be the lidar's noise
PROBE_S = 1.5  # each leg of the search for a dead band


def scaled(velocity: Velocity, factor: float) -> Velocity:
    return Velocity(velocity.forward * factor, velocity.left * factor, velocity.turn * factor)


class Trials:
    def __init__(self, legs: MeasuredDrive) -> None:
        self.legs = legs
        self._way = 1

    def once(self, velocity: Velocity, seconds: float, reach: float = REACH) -> MeasuredMotion:
        return self.legs.drive(velocity, seconds, reach)

    def there_and_back(
        self, velocity: Velocity, seconds: float, rounds: int = 1, reach: float = REACH
    ) -> MeasuredMotion:
        ways = (1, -1) * rounds
        return _add([(way, self.legs.drive(scaled(velocity, way), seconds, reach)) for way in ways])

    def first_motion(self, velocity: Velocity, most: float) -> float:
        """Asks for ever more of `velocity`, up to `most` times as much. Gives the factor that moved the robot."""
        factor = 1.0
        while factor <= most:
            leg = self.once(scaled(velocity, factor), NUDGE_S, NUDGE_REACH)
            if leg.distance + abs(leg.travel[2]) * self.legs.own_reach > SEEN_TRAVEL:
                return factor
            factor *= NUDGE_GROWTH
        raise TandemError("the robot does not move. Check the motors' power switch, the battery and the wiring")

    def threshold(
        self,
        velocity: Callable[[float], Velocity],
        works: Callable[[float, MeasuredMotion], bool],
        top: float,
        halvings: int,
    ) -> float:
        """The least level, from zero to `top`, that still works."""
        low, high = 0.0, top
        for _ in range(halvings):
            level = (low + high) / 2
            leg = self.once(scaled(velocity(level), self._way), PROBE_S)
            if works(level, leg):
                high, self._way = level, -self._way
            else:
                low = level
        return high


@contextmanager
def trials_on(
    settings: Settings, wires: PortBackend, report_moving: Callable[[bool], None], room: float
) -> Iterator[Trials]:
    """Starts the devices with these settings, and checks that there is this much room to move."""
    with DeviceSession(settings, wires) as bench:
        legs = MeasuredDrive(settings, bench, report_moving)
        bench.settle()
        for link in bench.hub.links.values():
            if link.driver.essential and not link.has_worked:
                raise TandemError(link.fault)
        if (clearance := legs.clearance()) < room:
            raise TandemError(f"something is {clearance:.2f} m from the robot; it needs {room:g} m clear all round")
        yield Trials(legs)


def _add(legs: list[tuple[int, MeasuredMotion]]) -> MeasuredMotion:
    """As though all had gone the same way."""
    wheels = [way * leg.wheels for way, leg in legs if leg.wheels is not None]
    headings = [way * leg.heading for way, leg in legs if leg.heading is not None]
    seconds = sum(leg.seconds for _, leg in legs)
    return MeasuredMotion(
        np.sum([way * leg.travel for way, leg in legs], axis=0),
        np.sum([way * leg.rates * leg.seconds for way, leg in legs], axis=0) / seconds,
        np.sum(wheels, axis=0) if len(wheels) == len(legs) else None,
        sum(headings) if len(headings) == len(legs) else None,
        seconds,
    )
