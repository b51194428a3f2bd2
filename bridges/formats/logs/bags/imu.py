"""The heading that a bag's IMU messages add up to."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from bridges.formats.logs.bags.tf_tree import matrix_of, planar
from protocol.clock import SECOND
from protocol.geometry import wrap
from protocol.messages import ImuState

_LONGEST_STEP_S = 0.5  # after a longer silence, the count starts again
_ORIGIN = SimpleNamespace(x=0.0, y=0.0, z=0.0)
_LEAST_GRAVITY = 0.5  # in either g or m/s²


def has_turns(messages: list[Any]) -> bool:
    """Some drivers fill in only the accelerations."""
    return len({(*_vector(message.angular_velocity), _yaw(message)) for message in messages}) > 1


class HeadingIntegrator:
    """Adds up the turn rate about the upright axis. An IMU that gives no rates is followed by its orientation."""

    def __init__(self, samples: list[Any], base_from_imu: np.ndarray | None) -> None:
        self._has_rates = any(_vector(message.angular_velocity).any() for message in samples)
        self._up = _upright(samples) if base_from_imu is None else base_from_imu[2, :3]
        self._last: tuple[int, float] | None = None
        self._heading, self._epoch = 0.0, 0

    def add(self, message: Any, time_ns: int) -> ImuState | None:
        """None for a message that holds no number."""
        value = float(self._up @ _vector(message.angular_velocity)) if self._has_rates else _yaw(message)
        if not abs(value) < 1e6:
            return None
        if self._last is not None:
            seconds, before = (time_ns - self._last[0]) / SECOND, self._last[1]
            if abs(seconds) > _LONGEST_STEP_S:
                self._epoch += 1
            else:
                self._heading += seconds * (before + value) / 2 if self._has_rates else wrap(value - before)
        self._last = time_ns, value
        return ImuState(time_ns, self._heading, epoch=self._epoch)


def _upright(samples: list[Any]) -> np.ndarray:
    """Where the bag does not say how the IMU is mounted, gravity does."""
    gravity = np.median([_vector(message.linear_acceleration) for message in samples], axis=0)
    size = math.hypot(*gravity)
    return gravity / size if _LEAST_GRAVITY < size < math.inf else np.array([0.0, 0.0, 1.0])


def _vector(value: Any) -> np.ndarray:
    return np.array([value.x, value.y, value.z])


def _yaw(message: Any) -> float:
    return planar(matrix_of(_ORIGIN, message.orientation))[2]
