"""Device I/O as values, so that drivers stay free of it. Runners carry these out on real or in-memory ports."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class PinPlan:
    """GPIO pins by their BCM numbers. `encoders` are the left wheel's A and B and then the right wheel's, or none."""

    outputs: tuple[int, ...]
    encoders: tuple[int, ...]
    switches: tuple[int, ...]
    pwm_hz: float


@dataclass(frozen=True, slots=True)
class Port:
    """A port that a node wants kept open. `name` is its settings section: lidar, base, imu or sonar."""

    name: str
    path: str
    baud: int
    # Written when the owner exits or fails, whatever state its driver is in.
    farewell: bytes = b""
    # DTR and RTS are lowered before the port opens.
    lines_low: bool = False
    # Non-zero for an I2C bus: each write goes to this address, and `reply_bytes` are then read back as `PortData`.
    i2c_address: int = 0
    reply_bytes: int = 0
    # Each write holds several I2C transfers, as `transport.i2c.encode_transfers` makes them.
    i2c_transfers: bool = False
    # For a GPIO chip: the port is then the pin server that holds these.
    pins: PinPlan | None = None


@dataclass(frozen=True, slots=True)
class PortOpened:
    port: str


@dataclass(frozen=True, slots=True)
class PortData:
    port: str
    data: bytes


@dataclass(frozen=True, slots=True)
class PortClosed:
    """The port failed or would not open. The runner keeps trying."""

    port: str
    reason: str


@dataclass(frozen=True, slots=True)
class PortWrite:
    port: str
    data: bytes


@dataclass(frozen=True, slots=True)
class PortDtr:
    port: str
    high: bool
    rts: bool = False  # it is RTS that is set


@dataclass(frozen=True, slots=True)
class PortRest:
    """The port's bytes can wait until then, which saves waking for each few. A runner may give them sooner.

    With `discard`, they are not wanted at all until the next `PortRest`, and the runner need not watch the port.
    """

    port: str
    until_ns: int
    discard: bool = False


PortEvent = PortOpened | PortData | PortClosed
PortAction = PortWrite | PortDtr
