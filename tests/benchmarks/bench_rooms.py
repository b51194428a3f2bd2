"""The `rooms` command on Bormann's furnished plans, and on maps that the robot made of generated homes."""

import resource
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from bridges.formats.maps import MAP_FILE, read_ros_map
from protocol.geometry import transform_points
from tests.benchmarks.figure import Figure
from tests.support.command import tandemnav
from tests.support.rooms import home_with_rooms, recall_and_precision, true_labels
from tests.support.shared import scorer, shared
from tests.support.simulated import simulate


def measure(quick):
    yield from means("generated homes", [robot_made(seed) for seed in range(21, 24 if quick else 41)], 0.9)
    runs = [published(plan) for plan in sorted(shared("data/rooms").glob("*.yaml"))]
    yield from means("Bormann's plans", [run[:2] for run in runs], 0.96)
    yield Figure("CPU time of the command, slowest plan", max(run[2] for run in runs), "s", at_most=2)


def means(label, scores, target):
    for name, values in zip(("recall", "precision"), np.transpose(scores), strict=True):
        note = f"mean of {len(values)}; worst {values.min():.3f}"
        yield Figure(f"{label}: {name}", float(values.mean()), at_least=target, note=note)


def robot_made(seed):
    world, rooms = home_with_rooms(seed)
    with TemporaryDirectory() as folder:
        with simulate(world, mission="explore", seed=seed, folder=folder) as sim:
            sim.run_mission(1800)
        tandemnav("rooms", folder, "--out", folder, check=True)
        grid, found = read_ros_map(Path(folder, MAP_FILE)), np.asarray(Image.open(Path(folder, "rooms.png")))[::-1]
    points = transform_points(sim.start, grid.centres(np.ones(found.shape, bool)))
    return recall_and_precision(true_labels(rooms, points), found)


def published(plan):
    with TemporaryDirectory() as folder:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        tandemnav("rooms", plan, "--out", folder, check=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        score = scorer("score_rooms").score(plan.with_suffix(".rooms.png"), Path(folder, "rooms.png"))
    return score["recall"], score["precision"], seconds
