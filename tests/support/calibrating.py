"""Robots with hidden true values, and how far `calibrate` lands from them."""

import math

from bridges.sim.rig import Rig
from bridges.sim.robot import SimulatedRobot
from bridges.sim.world import World
from procs.commissioning.calibration import Calibration, with_changes
from procs.commissioning.port_backends import LockstepPorts
from protocol.config.loader import load_settings
from protocol.geometry import wrap

BACKWARDS = "emulation.lidar_yaw_deg=176.5", "lidar.x=0.04"
HIDDEN = {
    "arduino": ("emulation.base_wheel_diameter=0.078", "emulation.base_track=0.17"),
    "turbopi": (
        "emulation.speed_per_duty=0.0046",
        "emulation.strafe_per_duty=0.0037",
        "emulation.turn_per_duty=0.028",
        "emulation.min_duty=24",
    ),
    "jetbot": ("emulation.speed_per_duty=0.0046", "emulation.min_duty=24", "emulation.base_track=0.14"),
    "donkeycar": ("emulation.base_steering_scale=0.8", "emulation.base_steering_trim_deg=3"),
    "turtlebot3": ("emulation.base_wheel_diameter=0.063",),
    "roomba": ("emulation.base_track=0.25",),
    "waveshare": ("emulation.base_track=0.24",),
    "car": (
        "emulation.base_wheel_scale=0.85",
        "emulation.base_steering_scale=0.8",
        "emulation.base_steering_trim_deg=3",
    ),
}


def furnished():
    return World.room(4.2, 3.4).box(0, 0, 0.8, 0.5).box(3.6, 2.0, 4.2, 3.0).disc((3.5, 0.5), 0.15)


def calibrate(robot, *overrides, seed=0, world=None, onlooker=lambda robot, question: None):
    """The settings as calibrated, and the true robot."""
    settings = load_settings(robot, overrides)
    body = SimulatedRobot(settings, world or furnished(), (2.0, 1.7, 0.5 + seed), seed)
    wires = LockstepPorts(Rig(body))
    changes = Calibration(settings, wires, lambda _: None, lambda text: onlooker(body, text), lambda _: None).run()
    return with_changes(settings, changes), body


def errors(found, believed):
    """Each error as a share of the true value, which includes the simulated wheels' own errors; angles in degrees."""
    hidden, sim = believed.emulation, believed.sim
    base, size, width = hidden.truth(believed.base), 1 + sim.wheel_scale_error, 1 + sim.track_error
    yaw = math.radians(found.lidar.yaw_deg - hidden.truth(believed.lidar).yaw_deg)
    angles = {"yaw_deg": abs(math.degrees(wrap(yaw)))}
    if base.driver == "turbopi":
        true = {
            "speed_per_duty": hidden.speed_per_duty * size,
            "strafe_per_duty": hidden.strafe_per_duty * size,
            "turn_per_duty": hidden.turn_per_duty * size / width,
            "min_duty": hidden.min_duty,
        }
    elif base.driver == "pca9685":
        true = {"speed_per_duty": hidden.speed_per_duty * size, "min_duty": hidden.min_duty}
        if believed.body.chassis == "ackermann":
            true["steering_scale"] = base.steering_scale / width
        else:
            true["turn_per_duty"] = 2 * true["speed_per_duty"] / (base.track * width)
    elif base.driver == "waveshare":
        true = {"wheel_scale": base.wheel_scale * size, "track": base.track * width}
    elif base.driver in ("arduino", "gpio", "opencr", "roomba"):
        true = {"wheel_diameter": base.wheel_diameter * size, "track": base.track * width}
    else:
        true = {"wheel_scale": base.wheel_scale * size, "steering_scale": base.steering_scale / width}
        angles["steering_trim_deg"] = abs(found.base.steering_trim_deg - base.steering_trim_deg / width)
    return angles | {name: abs(getattr(found.base, name) / value - 1) for name, value in true.items()}


def misses(found, believed):
    return {name: error for name, error in errors(found, believed).items() if error > (1 if "_deg" in name else 0.03)}
