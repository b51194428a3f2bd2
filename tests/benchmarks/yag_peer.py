"""Maps a CARMEN log with yag-slam's default matchers: `python yag_peer.py LOG.gz TRAJECTORY.tum`.

Keyframes are taken at 0.3 m or 20°, and odometry fills in the poses between them. No grid is drawn.
"""

import gzip
import math
import sys

from yag_slam.graph_slam import GraphSlam
from yag_slam.models import LocalizedRangeScan
from yag_slam.scan_matching import Scan2DMatcherCpp

STEP, TURN = 0.3, math.radians(20)
NO_RETURN, RANGE_THRESHOLD = 80.0, 20.0


def as_complex(x, y, theta):
    return complex(x, y), complex(math.cos(theta), math.sin(theta))


def main(log, trajectory):
    slam, keyframe, scans = GraphSlam(Scan2DMatcherCpp({}), Scan2DMatcherCpp({}, loop=True)), None, []
    origin, facing = as_complex(0, 0, 0)
    with gzip.open(log, "rt") as lines:
        for words in (line.split() for line in lines if line.startswith("FLASER")):
            beams = int(words[1])
            x, y, theta = map(float, words[beams + 2 : beams + 5])
            place, heading = as_complex(x, y, theta)
            if keyframe is None or abs(place - origin) >= STEP or (heading / facing).real <= math.cos(TURN):
                ranges, step = [float(word) for word in words[2 : beams + 2]], math.pi / (beams - beams % 2)
                angles = -math.pi / 2, (beams - 1) * step - math.pi / 2, step
                keyframe = LocalizedRangeScan(ranges, *angles, 0.0, NO_RETURN, RANGE_THRESHOLD, x, y, theta)
                origin, facing = place, heading
                slam.process_scan(keyframe)
            scans.append((words[beams + 8], keyframe, (place - origin) / facing, heading / facing))
    with open(trajectory, "w") as out:
        for stamp, keyframe, step, turn in scans:
            pose = keyframe.corrected_pose
            origin, facing = as_complex(pose.x, pose.y, pose.euler[-1])
            place, half = origin + facing * step, (facing * turn) ** 0.5
            print(stamp, place.real, place.imag, 0, 0, 0, half.imag, half.real, file=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
