"""`map` on real logs: error against the published relations, and CPU time beside yag-slam.

Each figure is of the whole command, kernels warm, with default settings. Errors are the outside scorer's means.
CPU time is user and system time, and memory the peak resident size. The peer runs as `yag_peer.py` describes.
"""

import importlib.util
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.command import COMMAND, cost_of, tandemnav
from tests.support.shared import relation_errors, shared

CASES = (("intel", (), 0.014, 0.21), ("fr079", (), 0.032, 0.43), ("intel", ("--no-odometry",), 0.05, 1.0))


def measure(quick):
    tandemnav("compile").check_returncode()
    costs = []
    for name, options, most_metres, most_degrees in CASES[: 2 if quick else None]:
        with TemporaryDirectory() as folder:
            costs.append(cost_of(*COMMAND, "map", shared(f"data/carmen/{name}.clf.gz"), *options, "--out", folder))
            metres, degrees = relation_errors(Path(folder) / "trajectory.tum", name)
        title = " ".join((name, *options))
        yield Figure(f"{title}: error in position", metres, "m", at_most=most_metres)
        yield Figure(f"{title}: error in heading", degrees, "°", at_most=most_degrees)
    seconds, megabytes = costs[0]
    yield Figure("intel: peak memory", megabytes, "MB", at_most=500)
    if not all(importlib.util.find_spec(name) for name in ("yag_slam", "cv2")):
        yield Figure("intel: CPU time", seconds, "s", note="the peer needs the extra `bench`")
        return
    with TemporaryDirectory() as folder:
        peer, trajectory = Path(__file__).with_name("yag_peer.py"), Path(folder) / "trajectory.tum"
        peer_seconds, _ = cost_of(sys.executable, peer, shared("data/carmen/intel.clf.gz"), trajectory)
        metres, degrees = relation_errors(trajectory, "intel")
    note = f"{seconds:.1f} s and {peer_seconds:.1f} s; the peer's error is {metres:.3f} m and {degrees:.2f}°"
    yield Figure("intel: CPU time ÷ yag-slam's", seconds / peer_seconds, "×", at_most=0.5, note=note)
