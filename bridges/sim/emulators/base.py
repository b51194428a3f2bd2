"""The device's end of a serial port."""

from collections.abc import Sequence
from math import copysign

from bridges.sim.robot import SimulatedRobot
from protocol.clock import SECOND
from protocol.config.settings import Settings

ENCODER_GAINS = {"ok": 1, "reversed": -1, "dead": 0}


class Emulator:
    """Speaks a device's real bytes. It acts on, and senses through, the simulated robot."""

    def opened(self, now_ns: int) -> None:
        """The host opened the port."""

    def set_dtr(self, high: bool, now_ns: int) -> None:
        """Called in lockstep only, since a pseudo-terminal has no modem lines."""

    def receive(self, data: bytes, now_ns: int) -> None:
        """Bytes from the host, in any chunking."""

    def advance(self, now_ns: int) -> bytes:
        """Runs the device up to `now_ns`, which the robot has reached already, and returns what it sent meanwhile."""
        raise NotImplementedError


class Encoders:
    """A board's wheel encoders. `gains` has one for each channel: 1 if sound, -1 if reversed and 0 if dead."""

    def __init__(self, settings: Settings) -> None:
        self.gains = [ENCODER_GAINS[settings.emulation.left_encoder], ENCODER_GAINS[settings.emulation.right_encoder]]
        self._wheels: dict[int, tuple[float, float]] = {}  # each one's true and counted travel

    def read(self, travels: Sequence[float]) -> tuple[float, ...]:
        """What has been counted of the wheels' true travels, which alternate between the left and right channels."""
        for wheel, travel in enumerate(travels):
            before, counted = self._wheels.get(wheel, (0.0, 0.0))
            self._wheels[wheel] = travel, counted + (travel - before) * self.gains[wheel % 2]
        return tuple(counted for _, counted in self._wheels.values())

    def zero(self, travels: Sequence[float]) -> None:
        self._wheels = {wheel: (travel, 0.0) for wheel, travel in enumerate(travels)}

    def loop_speeds(self, targets: Sequence[float], top_speed: float) -> tuple[float, ...]:
        """Where a speed loop takes each wheel: to its target or, misled by its encoder, to full power."""
        return tuple(
            target if self.gains[wheel % 2] == 1 or not target else copysign(top_speed, target)
            for wheel, target in enumerate(targets)
        )


class BoardEmulator(Emulator):
    """A motor board, with the faults that any can have: it falls `silent`, it reboots, or its `encoders` fail."""

    boot_ns = SECOND
    banner = b""  # what it prints once it has booted

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self.robot = robot
        self.silent = False  # it sends nothing, and still obeys
        self.encoders: Encoders | None = None
        self._awake_ns, self._unsaid = 0, b""

    def reboot(self, now_ns: int) -> None:
        """The motors stop, and the board neither hears nor speaks until it has booted."""
        self._awake_ns, self._unsaid = now_ns + self.boot_ns, self.banner
        self.robot.command(0.0, 0.0, 0.0)
        self.reset(now_ns)

    def receive(self, data: bytes, now_ns: int) -> None:
        if now_ns >= self._awake_ns:
            self.obey(data, now_ns)

    def advance(self, now_ns: int) -> bytes:
        said = self.run(now_ns)
        if self.silent or now_ns < self._awake_ns:
            return b""
        said, self._unsaid = self._unsaid + said, b""
        return said

    def reset(self, now_ns: int) -> None:
        """Forgets all that a loss of power would take."""

    def obey(self, data: bytes, now_ns: int) -> None:
        """As `receive`, once the board has booted."""

    def run(self, now_ns: int) -> bytes:
        """As `advance`, for a board with no fault."""
        raise NotImplementedError
