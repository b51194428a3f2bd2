"""What differs between the lidars."""

from typing import NamedTuple


class Model(NamedTuple):
    title: str
    baud: int
    sample_ns: int  # nominal; the driver measures the true period
    range_min: float


MODELS = {
    "c1": Model("RPLIDAR C1", 460800, 200_000, 0.05),
    "a1": Model("RPLIDAR A1", 115200, 508_000, 0.15),
    "a2": Model("RPLIDAR A2", 115200, 500_000, 0.15),
    "ld06": Model("LD06 lidar", 230400, 222_222, 0.02),
    "ld19": Model("LD19 lidar", 230400, 222_222, 0.02),
}
