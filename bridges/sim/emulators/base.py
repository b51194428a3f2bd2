"""The device's end of a serial port."""


class Emulator:
    """Speaks a device's real bytes. It acts on, and senses through, the simulated `Robot`."""

    def opened(self, now_ns: int) -> None:
        """The host opened the port."""

    def set_dtr(self, high: bool, now_ns: int) -> None:
        """Called in lockstep only, since a pseudo-terminal has no modem lines."""

    def receive(self, data: bytes, now_ns: int) -> None:
        """Bytes from the host, in any chunking."""

    def advance(self, now_ns: int) -> bytes:
        """Runs the device up to `now_ns`, which the robot has reached already, and returns what it sent meanwhile."""
        raise NotImplementedError
