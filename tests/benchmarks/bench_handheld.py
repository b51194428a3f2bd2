"""A person carries a lidar round the office at 1 m/s, with 3 degrees of sway and their body in view. Lockstep."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.simulated import score, simulate

MODELS = ("c1", "ld19", "a1", "x4", "x2", "ld14p")


def walked(model, seed, speed=1.0):
    settings = f"lidar.model={model}", f"emulation.walk_speed={speed}"
    with TemporaryDirectory() as scratch:
        with simulate("office", "handheld", *settings, seed=seed, folder=scratch) as sim:
            assert sim.run(900, until=lambda: sim.rig.emulators["base"].has_finished)
        return score(Path(scratch))


def measure(quick):
    for model in MODELS[:1] if quick else MODELS:
        runs = [walked(model, seed) for seed in range(1 if quick else 3)]
        note = f"largest error {max(run['trajectory_max_m'] for run in runs):.3f} m"
        error = max(run["trajectory_rmse_m"] for run in runs)
        yield Figure(f"{model}: RMS error of the track, worst seed", error, "m", at_most=0.1, note=note)
        walls = min(run["wall_precision"] for run in runs)
        yield Figure(f"{model}: walls within 10 cm, worst seed", walls, at_least=0.95)
