"""Path following and the safety gate."""

from typing import Annotated

from protocol.config.sections import Section, about


class Motor(Section, frozen=True):
    margin: Annotated[
        float, about("The gate's room: 1.5 times this ahead, half of it at the sides at a crawl", ge=0.01, le=0.5)
    ] = 0.04
    reaction_time: Annotated[float, about("Time allowed for a stop to reach the wheels", ge=0.05, le=2)] = 0.15
    lag: Annotated[float, about("Time that the wheels take to reach 63 % of a new speed", gt=0, le=1)] = 0.1
    look_ahead: Annotated[float, about("Pure pursuit's look-ahead at a standstill", ge=0.05, le=2)] = 0.15
    look_ahead_time: Annotated[float, about("Seconds of travel added to the look-ahead", ge=0, le=3)] = 0.45
    patience: Annotated[float, about("Wait for a blocked way to clear before backing off", gt=0, le=600)] = 3.0
    back_off: Annotated[float, about("How far to back off when blocked or stuck", ge=0.02, le=1)] = 0.15
    sensor_timeout: Annotated[float, about("Age of the scan or pose that stops the wheels", ge=0.15, le=2)] = 0.5
    path_timeout: Annotated[float, about("Silence of the planner that stops the wheels", ge=0.6, le=10)] = 2.0
    rest_after: Annotated[float, about("Time parked after which the lidar rests; 0 for never", ge=0, le=1e6)] = 60.0
