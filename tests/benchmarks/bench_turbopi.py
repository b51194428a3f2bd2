"""The pose of the emulated TurboPi, which has no encoders, after ten cycles of driving 0.5 m and turning."""

from tests.benchmarks.figure import Figure
from tests.support.turbopi_cycles import CASES, cycles


def measure(quick):
    for imu, calibrated in CASES:
        runs = [cycles(imu, calibrated, seed) for seed in range(1 if quick else 3)]
        name, note = f"{'IMU' if imu else 'no IMU'}, {'' if calibrated else 'un'}calibrated", f"worst of {len(runs)}"
        yield Figure(f"{name}: error in position", max(run[0] for run in runs), "m", at_most=0.05, note=note)
        yield Figure(f"{name}: error in heading", max(run[1] for run in runs), "°", at_most=2, note=note)
