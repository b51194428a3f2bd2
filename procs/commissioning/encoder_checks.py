"""Checks each motor against its encoder with short, weak pulses, before any speed loop can be misled by them."""

from bridges.devices.bases.kinematics import inverse_kinematics
from procs.commissioning.measured_drive import LEAST_COUNTED, Duties, MeasuredDrive
from procs.commissioning.robot_file import Changes, value_of
from protocol.config.settings import Settings
from protocol.errors import TandemError

PULSE_S, PULSE_REACH = 0.3, 0.1
PULSE_DUTIES = (0.15, 0.2, 0.26, 0.33, 0.42, 0.55)  # tried in turn, until something moves
SEEN_TRAVEL = 0.02  # metres that the lidar must see a wheel go, to be sure that it turned
CHANNELS = ("left", "right")


def check_encoders(legs: MeasuredDrive, settings: Settings) -> Changes:
    """Gives the settings that mend reversed encoders. Where only the wiring can, it raises and says how."""
    changes: Changes = {}
    faults = []
    for channel, name in enumerate(CHANNELS):
        counted, other, moved = _pulse(legs, settings, channel)
        if abs(other) > max(abs(counted), LEAST_COUNTED):
            raise TandemError("each motor turns the other channel's encoder: swap the two encoders' plugs on the board")
        if abs(counted) < LEAST_COUNTED and moved:
            faults.append(f"the {name} channel's motor turns, but its encoder does not count: check its plug and power")
        elif abs(counted) < LEAST_COUNTED:
            faults.append(
                f"the {name} channel's motor does not move: check its leads, the power switch and the battery"
            )
        elif counted < 0 and settings.base.driver == "gpio":
            key = f"gpio.reverse_{name}_encoder"
            changes[key] = not value_of(settings, key)
        elif counted < 0:
            faults.append(f"the {name} channel's encoder counts against its motor: swap that encoder's A and B leads")
    if faults:
        raise TandemError("; and ".join(faults) + ". Then calibrate again")
    return changes


def _pulse(legs: MeasuredDrive, settings: Settings, channel: int) -> tuple[float, float, bool]:
    """What this channel and the other counted, and whether the lidar saw motion. Then it pulses back."""
    for duty in PULSE_DUTIES:
        duties = Duties(duty * (channel == 0), duty * (channel == 1))
        leg = legs.drive(duties, PULSE_S, PULSE_REACH)
        forward, _, turn = (0.0, 0.0, 0.0) if leg.wheels is None else leg.wheels
        counts = inverse_kinematics(settings.base, float(forward), float(turn))
        moved = abs(leg.travel[2]) * settings.base.track > SEEN_TRAVEL
        if moved or max(map(abs, counts)) >= LEAST_COUNTED:
            legs.drive(Duties(-duties.first, -duties.second), PULSE_S, PULSE_REACH)
            break
    return counts[channel], counts[1 - channel], moved
