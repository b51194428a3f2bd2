"""What `uart` asks of the driver of a motor board."""

import serial

from bridges.devices.driver import Driver
from config.settings import Settings
from protocol.clock import to_ns
from protocol.messages import Message, Velocity
from protocol.node import Outputs
from protocol.ports import Port


class BaseDriver(Driver):
    """Its port's farewell stops the wheels."""

    subscribes: tuple[type[Message], ...] = ()  # besides `Velocity`
    calibrated = True

    def __init__(self, settings: Settings, usual_baud: int, stop: bytes, lines_low: bool = False) -> None:
        super().__init__(Port("base", settings.base.port, settings.base.baud or usual_baud, stop, lines_low))
        self.start_patience_ns = to_ns(settings.base.answer_timeout)

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        """Returns the write and an `AppliedVelocity`, or nothing while the board cannot take commands.

        Called for each `Velocity` while the port is open, and with zero at every tick once they stop coming.
        """
        raise NotImplementedError

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        return ()

    def halt(self, line: serial.Serial) -> None:
        """Stops the wheels through a freshly opened port, whose reads wait for 20 ms, in 0.2 s at most."""
        line.write(self.port.farewell)
