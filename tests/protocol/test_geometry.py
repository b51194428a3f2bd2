import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.footprint import Footprint
from protocol.geometry import arc, between, compose, invert, transform_points, wrap

poses = st.tuples(st.floats(-100, 100), st.floats(-100, 100), st.floats(-3, 3))


@given(poses, poses)
def test_between_and_invert_undo_compose(a, b):
    assert between(a, compose(a, b)) == pytest.approx(b, abs=1e-9)
    assert compose(invert(a), compose(a, b)) == pytest.approx(b, abs=1e-9)
    assert transform_points(a, np.array([b[:2]]))[0] == pytest.approx(compose(a, b)[:2], abs=1e-9)


def test_a_quarter_circle():
    assert arc(math.pi / 2, 0, math.pi / 2) == pytest.approx((1, 1, math.pi / 2))
    assert wrap(3 * math.pi / 2) == pytest.approx(-math.pi / 2)


def test_distance_to_a_polygon_is_negative_inside():
    car = Footprint(0, [(0.2, 0.1), (-0.2, 0.1), (-0.2, -0.1), (0.2, -0.1)])
    assert car.distance(np.array([0.5, 0.5, 0.15]), np.array([0, 0.5, 0])) == pytest.approx([0.3, 0.5, -0.05])
    assert (car.inner_radius, car.outer_radius) == pytest.approx((0.1, math.hypot(0.2, 0.1)))
