"""The registers of the PCA9685 PWM chip. Each function gives the bytes of I2C writes."""

import struct

MODE1, FIRST_CHANNEL, ALL_OFF_HIGH, PRESCALE = 0x00, 0x06, 0xFD, 0xFE
RESTART, AUTO_INCREMENT, SLEEP = 0x80, 0x20, 0x10
TICKS, ALWAYS = 4096, 0x1000
CLOCK_MHZ = 25
CHANNEL = struct.Struct("<BHH")  # its first register, the tick at which it rises, and the tick at which it falls
ALL_OFF = bytes((ALL_OFF_HIGH, ALWAYS >> 8))
RUN = bytes((MODE1, RESTART | AUTO_INCREMENT))  # at least 5 ms after `set_rate`


def prescale(hertz: float) -> int:
    return max(round(CLOCK_MHZ * 1e6 / (TICKS * hertz)) - 1, 3)


def tick_us(prescale: int) -> float:
    return (prescale + 1) / CLOCK_MHZ


def set_rate(hertz: float) -> list[bytes]:
    """The chip takes a new rate only while it sleeps."""
    return [bytes((MODE1, 0)), bytes((MODE1, SLEEP)), bytes((PRESCALE, prescale(hertz))), bytes((MODE1, 0))]


def set_ticks(channel: int, ticks: int) -> bytes:
    """The channel is high for this many ticks of each period."""
    rise, fall = (0, ALWAYS) if ticks <= 0 else (ALWAYS, 0) if ticks >= TICKS else (0, ticks)
    return CHANNEL.pack(FIRST_CHANNEL + 4 * channel, rise, fall)


def set_duty(channel: int, duty: float) -> bytes:
    return set_ticks(channel, TICKS if duty >= 1 else int(duty * (TICKS - 1)))


def set_pulse(channel: int, microseconds: float, hertz: float) -> bytes:
    return set_ticks(channel, round(microseconds / tick_us(prescale(hertz))))
