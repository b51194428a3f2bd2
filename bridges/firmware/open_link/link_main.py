"""Your robot on Tandem's open link. Fill in `drive` or `steer`, and the sensors that you have.

Units are millimetres and milliradians; left and counter-clockwise are positive. No function may wait.
"""

from bridges.firmware.open_link.board import Board, Usb

NAME = "my-robot"
PORT = Usb()  # or machine.UART(1, 115200, timeout=0); on a micro:bit, microbit.uart after uart.init(115200)


def drive(forward: int, left: int, turn: int) -> None:
    """Differential or mecanum, in mm/s and mrad/s. Called about every 10 ms. Zeros must stop the motors.

    With the wheels `track` mm apart, the left ones run at `forward - turn * track / 2000` mm/s
    and the right ones at `forward + turn * track / 2000`.
    """


def steer(speed: int, angle: int) -> None:
    """A car: the rear axle's speed and the steering angle. Called about every 10 ms. Zero speed must stop it."""


def wheels() -> list[float] | None:
    """Each wheel's signed travel since the start: [left, right], [a car's one] or [FL, FR, RL, RR]."""
    return None


def heading() -> float | None:
    """From a gyro, measured from any zero."""
    return None


def ranges() -> list[float] | None:
    """[first bearing, step between bearings, range, range, ...], with 0 for nothing in reach."""
    return None


def battery() -> float | None:
    """In millivolts."""
    return None


def hazards() -> list[list[bool]] | None:
    """Three lists, each of which may be empty: [bumpers pressed, cliff sensors with no floor, wheels dropped].

    Keep the order of `hazards.bumpers` and `hazards.cliffs` in the robot file. Called about every 10 ms.
    """
    return None


Board(NAME, PORT, drive, steer).run(wheels, heading, ranges, battery, hazards)
