import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from procs.nodes.planner.costmap.distance_transform import measure


@given(
    st.integers(0, 1000), st.integers(1, 40), st.integers(1, 40), st.sampled_from([0.002, 0.05]), st.integers(5, 250)
)
def test_clearance_is_the_distance_to_the_nearest_closed_cells_edge(seed, height, width, share, limit_cm):
    closed = np.random.default_rng(seed).random((height, width)) < share
    clearance = np.empty(closed.shape, np.uint8)
    measure(closed, clearance, 5.0, limit_cm)
    gaps = np.maximum(np.abs(np.argwhere(np.ones_like(closed))[:, None] - np.argwhere(closed)) - 0.5, 0)
    nearest_cm = 5.0 * np.hypot(gaps[..., 0], gaps[..., 1]).min(axis=1, initial=np.inf)
    assert np.abs(clearance.ravel() - np.minimum(nearest_cm, limit_cm)).max() <= 0.5
