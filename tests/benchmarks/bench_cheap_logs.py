"""`map` on 200 seeded bags: 150 with random mixes of the faults of cheap lidars, and 50 clean ones.

Each is up to 35 s of a tour of a generated home, at 5 to 10 Hz with 360 to 500 beams; a third have no wheel odometry. A
map is right if the track is within 0.1 m after a rigid fit (97th percentile) and under 2 % of its wall cells are over
10 cm from a surface. A mirrored lidar cannot be mended, and is right if the option that the warning names mends it.
"""

import math
import re
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np

from tests.benchmarks.figure import Figure
from tests.support.cheap_logs import Drive, run_map, scored, write_bag

FAULTS = {
    "clockwise": lambda rng: True,
    "seam": lambda rng: 0.5,
    "stated_share": lambda rng: float(rng.choice([0.0, 0.054, 0.3, 1e9])),
    "delay": lambda rng: rng.uniform(-0.3, 0.3),
    "first_scan": lambda rng: str(rng.choice(["partial", "garbled"])),
    "hands_until": lambda rng: 3.0,
    "rider": lambda rng: (rng.uniform(-180, 180), rng.uniform(5, 60), rng.uniform(0.13, 0.24)),
    "cut_share": lambda rng: 0.03,
    "spike_at": lambda rng: rng.uniform(5, 25),
    "reset_at": lambda rng: rng.uniform(5, 25),
    "gap_at": lambda rng: rng.uniform(5, 25),
}
FAULT_SHARE, WRONG_MOUNT_SHARE = 0.3, 0.06


def drive_of(seed, faulty):
    rng = np.random.default_rng(seed)
    drive = Drive(f"plan-{seed}", seed, 35, rng.uniform(0.25, 0.5), rng.uniform(0.8, 1.8))
    lidar = {
        "hz": float(rng.choice([5, 7, 10])),
        "beams": int(rng.choice([360, 500])),
        "range_max": rng.uniform(3.5, 12),
    }
    drive = replace(drive, **lidar, odometry=str(rng.choice(["wheels"] * 4 + ["imu", "none"])))
    if not faulty:
        return drive
    names = [name for name in FAULTS if rng.random() < FAULT_SHARE] or [rng.choice(list(FAULTS))]
    faults = {name: FAULTS[name](rng) for name in names}
    if drive.odometry == "wheels":  # without them, nothing can tell
        faults |= {"mirrored": rng.random() < WRONG_MOUNT_SHARE, "yaw": math.pi * (rng.random() < WRONG_MOUNT_SHARE)}
    return replace(drive, **faults)


def trial(drive):
    """The outcome with no options, and that after following any advice on the mount."""
    with TemporaryDirectory() as folder:
        bag, world, truth = write_bag(drive, folder)
        first = scored(run_map(bag, f"{folder}/first"), world, truth)
        advice = re.search(r"Try (--mount \S+\d( --upside-down)?)", " ".join(first.warnings))
        if not (drive.mirrored or drive.yaw):
            return first, first.is_right
        return first, bool(advice) and scored(
            run_map(bag, f"{folder}/again", *advice[1].split()), world, truth
        ).is_right


def measure(quick):
    faulty = {seed: trial(drive_of(seed, True)) for seed in range(3000, 3010 if quick else 3150)}
    clean = {seed: trial(drive_of(seed, False)) for seed in range(2000, 2005 if quick else 2050)}
    wrong = [seed for seed, (_, right) in faulty.items() if not right]
    outcomes = {seed: outcome for seed, (outcome, _) in (faulty | clean).items()}
    silent = [seed for seed, each in outcomes.items() if each.error > 0.3 and not (each.status or each.warnings)]
    warned = [seed for seed in clean if outcomes[seed].warnings]
    yield Figure("faulty logs mapped right", 100 - 100 * len(wrong) / len(faulty), "%", at_least=95, note=_seeds(wrong))
    yield Figure("maps over 0.3 m off with no warning", len(silent), at_most=0, note=_seeds(silent))
    yield Figure("clean logs with a warning", 100 * len(warned) / len(clean), "%", at_most=2, note=_seeds(warned))


def _seeds(seeds):
    return f"seeds {', '.join(map(str, seeds))}" if seeds else ""
