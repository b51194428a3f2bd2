import pytest

from protocol.messages import Pose2D


@pytest.fixture(params=[0.0, 0.12], ids=["on time", "poses late"])
def late(request):
    """Call it with a simulation. The test then runs twice: also with its poses 120 ms late."""
    return lambda sim: sim.bus.delays.set(Pose2D, request.param)
