"""What `uart` asks of the driver of a motor board."""

from typing import Any

import serial

from bridges.devices.driver import Driver
from protocol.clock import MILLISECOND, to_ns
from protocol.config.sections.base import Base
from protocol.config.settings import Settings
from protocol.messages import Message, Velocity
from protocol.node import Outputs
from protocol.ports import Port

EMULATED_BAUD = 115200  # for the terminal that stands in for a bus


class BaseDriver(Driver):
    """Its port's farewell stops the wheels."""

    subscribes: tuple[type[Message], ...] = ()  # besides `Velocity`
    calibrated = True
    by_duty = False  # it has no speed loop, so its speeds come from `base.speed_per_duty`
    takes_duties = False  # whether it has encoders, and `apply_duties` to check them with
    resting = False  # set while the robot is parked: ticks then come five times a second, and reports may too
    fault = ""  # why the board cannot drive, if it says so itself
    answer_patience_ns = 400 * MILLISECOND  # a longer silence stops the wheels
    reverse_allowance = 0.04  # metres that a wheel may count against its command

    def __init__(
        self,
        settings: Settings,
        usual_baud: int,
        stop: bytes,
        lines_low: bool = False,
        usual_path: str = "",
        **bus: Any,
    ) -> None:
        """A base with no serial port gives the `usual_path` of its bus, and that bus's fields of `Port`."""
        base = settings.base
        path = usual_path if usual_path and base.port == Base().port else base.port
        super().__init__(Port("base", path, base.baud or usual_baud or EMULATED_BAUD, stop, lines_low, **bus))
        self.start_patience_ns = to_ns(settings.base.answer_timeout)

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        """Returns the write and an `AppliedVelocity`, or nothing while the board cannot take commands.

        Called for each `Velocity` while the port is open, and with zero at every tick once they stop coming.
        """
        raise NotImplementedError

    def apply_duties(self, first: float, second: float, now_ns: int) -> Outputs:
        """Powers the board's left and right channels, from -1 to 1, with no speed loop. `drive` ends it."""
        raise NotImplementedError

    def is_answering(self, now_ns: int) -> bool:
        return self.heard_ns is not None and now_ns - self.heard_ns <= self.answer_patience_ns

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        return ()

    def halt(self, line: serial.Serial) -> None:
        """Stops the wheels through a freshly opened port, whose reads wait for 20 ms, in 0.2 s at most."""
        line.write(self.port.farewell)
