"""The truth about the simulated robot, which no node may read."""

from typing import Annotated

from protocol.config.sections import Section, about


class Simulation(Section, frozen=True):
    motor_lag: Annotated[float, about("Time constant of the motors", gt=0, le=2)] = 0.1
    dead_speed: Annotated[float, about("Slower commands do not move it, m/s", ge=0, le=1)] = 0.02
    dead_turn_rate: Annotated[float, about("Slower turns on the spot are ignored, rad/s", ge=0, le=5)] = 0.15
    slip: Annotated[float, about("Each wheel's random slip, as a share of its motion in 0.1 s", ge=0, le=1)] = 0.02
    wheel_scale_error: Annotated[float, about("Error of the wheels' size", ge=-0.5, le=0.5)] = 0.02
    wheel_difference: Annotated[float, about("Difference between the wheels", ge=-0.5, le=0.5)] = 0.005
    track_error: Annotated[float, about("Error of the track width", ge=-0.5, le=0.5)] = 0.03
    range_noise: Annotated[float, about("Standard deviation of the lidar's ranges", ge=0, le=1)] = 0.015
    no_return_share: Annotated[float, about("Share of beams with no return", ge=0, le=1)] = 0.1
    gyro_bias_deg: Annotated[float, about("The gyro's bias, degrees a second", ge=-10, le=10)] = 0.1
    walkers: Annotated[int, about("People who walk about", ge=0, le=20)] = 0
    walker_speed: Annotated[float, about("How fast they walk, m/s", gt=0, le=2)] = 0.5
    walkers_yield: Annotated[bool, about("They stop 0.1 m short of the robot; otherwise they walk into it")] = True
