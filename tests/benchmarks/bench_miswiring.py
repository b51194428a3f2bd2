"""How far a robot goes once its encoders are reversed or dead, on one side or both, from rest and at speed."""

from tests.benchmarks.figure import Figure
from tests.support.miswiring import FAULTS, WITH_ENCODERS, miswire

STARTS = ((0, 0.06), (0, 0.2), (1.5, 0.2), (1.5, 0.3))  # seconds of sound driving, and m/s


def measure(quick):
    for robot in WITH_ENCODERS[: 1 if quick else None]:
        runs = {(fault, *start): miswire(robot, fault, *start) for fault in FAULTS for start in STARTS}
        farthest, unnamed = max(runs, key=lambda case: runs[case][1]), [case for case in runs if not runs[case][0]]
        yield Figure(
            f"{' '.join(robot)}: travel", runs[farthest][1], "m", 0.25, note=f"worst of {len(runs)}: {farthest}"
        )
        yield Figure(f"{' '.join(robot)}: faults not named", len(unnamed), at_most=0, note=str(unnamed or ""))
