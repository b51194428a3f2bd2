"""Each lidar maps a room live, through a pseudo-terminal, and explores the flat in lockstep.

Live, a person carries it at 0.5 m/s round a partition, four robots at a time. The outside scorer judges each run.
"""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from bridges.devices.lidars.models import MODELS
from bridges.sim.world import World
from tests.benchmarks.figure import Figure
from tests.support.live import live_run, save_world
from tests.support.simulated import score, simulate

AT_A_TIME = 4
WALK_S = 24


def mapped_live(models):
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        world = save_world(World.room(6.0, 4.0).box(3.0, 0, 3.1, 2.4), Path(scratch))
        words = "--robot", "handheld", "--sim", world, "--start", "1.5,1.5,45", "--set", "emulation.walk_speed=0.5"
        runs = {
            model: stack.enter_context(
                live_run(Path(scratch, model), "up", *words, "--set", f"lidar.model={model}", "--duration", WALK_S)
            )
            for model in models
        }
        for model, run in runs.items():
            assert run.finish() == 0, run.output
            figures = score(run.folder, world=world)
            yield Figure(f"{model}, live: coverage", figures["coverage"], at_least=0.95)
            yield Figure(f"{model}, live: walls within 10 cm", figures["wall_precision"], at_least=0.95)


def explored(model):
    with TemporaryDirectory() as scratch:
        with simulate("flat", "arduino", f"lidar.model={model}", mission="explore", folder=scratch) as sim:
            sim.run_mission(900)
        figures = score(Path(scratch))
    note = f"{figures['duration_s']:.0f} s"
    yield Figure(f"{model}, exploring: coverage", figures["coverage"], at_least=0.95, note=note)
    yield Figure(f"{model}, exploring: contacts", figures["contacts"] + figures["touched"], at_most=0)


def measure(quick):
    models = ["x4", "ld14p", "xv11", "s2"] if quick else list(MODELS)
    for first in range(0, len(models), AT_A_TIME):
        yield from mapped_live(models[first : first + AT_A_TIME])
    for model in models:
        yield from explored(model)
