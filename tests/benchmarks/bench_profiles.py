"""Each lidar profile explores a room, or a car a hall, live: all processes, and the drivers on pseudo-terminals.

One robot runs at a time, with the default lidar and then with another. The outside scorer judges each run.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.exploring_live import explore_live

OTHER_LIDARS = {"arduino": "a1", "turbopi": "ld19", "car": "a2", "esp-car": "ld06"}
OTHER_LIDARS |= {
    "gpio": "x2",
    "jetbot": "a1",
    "donkeycar": "a2",
    "turtlebot3": "lds02",
    "roomba": "xv11",
    "waveshare": "ld19",
}


def measure(quick):
    for robot, other in OTHER_LIDARS.items():
        for lidar in ("c1",) if quick else ("c1", other):
            with TemporaryDirectory() as folder:
                run = explore_live({robot: lidar}, Path(folder))[robot]
            note = f"{run['outcome']} in {run['duration_s']:.0f} s, {run['distance_m']:.1f} m"
            yield Figure(f"{robot} with {lidar}: coverage", run["coverage"], at_least=0.95, note=note)
            yield Figure(f"{robot} with {lidar}: contacts", run["contacts"] + run["touched"], at_most=0)
