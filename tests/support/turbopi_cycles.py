"""Ten drive-and-turn cycles of the emulated TurboPi, which has no encoders."""

import math

from protocol.messages import Drive, OrderState, Pose2D
from tests.support.mapping import furnished
from tests.support.saved_maps import pose_error
from tests.support.simulated import simulate

CALIBRATED = ("base.speed_per_duty=0.0057", "base.turn_per_duty=0.036", "base.friction_duty=5")
CASES = [(imu, calibrated) for imu in (True, False) for calibrated in (True, False)]


def cycles(imu, calibrated, seed=0):
    """The error at the end in metres and degrees, the distance driven, and what `pose` says of itself."""
    overrides = (*(CALIBRATED if calibrated else ()), *(() if imu else ("imu.model=none",)))
    nodes = ("uart", "sensors", "motor", "pose", "mapper")
    with simulate(furnished(), "turbopi", *overrides, start=(1.3, 1.6, 0.0), only=nodes, seed=seed) as sim:
        sim.run(10, lambda: sim.latest(Pose2D))
        sim.run(2)
        driven = 0.0
        for _ in range(10):
            before = sim.robot.pose
            for order in Drive("forward", 0.25, 2.0), Drive("left", 0.25, 1.0):
                assert (status := sim.order(order)).state is OrderState.DONE, status
            driven += math.dist(before[:2], sim.robot.pose[:2])
        sim.run(1)
        x, y, theta = pose_error(sim, sim.start)
    return math.hypot(x, y), abs(math.degrees(theta)), driven, sim.bus.nodes["pose"].facts()
