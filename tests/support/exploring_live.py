"""Several robots exploring at once, each with its own processes and pseudo-terminals."""

from contextlib import ExitStack

from bridges.sim.world import World
from tests.support.live import live_run, save_world
from tests.support.simulated import score


def small_world(robot):
    """A room with something to look behind; for the cars, which need room to turn, an open hall."""
    if robot.endswith("car"):
        return World.room(5.0, 4.0).box(3.2, 1.7, 3.6, 2.3), "1.5,1.2,0"
    return World.room(3.0, 2.4).box(1.7, 0, 1.8, 1.2), "1.0,1.5,0"


def explore_live(lidars, folder, seconds=240):
    """The outside scorer's figures and the outcome for each robot. `lidars` gives each robot's lidar."""
    with ExitStack() as stack:
        runs, results = {}, {}
        for robot, lidar in lidars.items():
            world, start = small_world(robot)
            world = save_world(world, folder / robot)
            words = "--robot", robot, "--set", f"lidar.model={lidar}", "--sim", world, "--start", start
            run = live_run(folder / robot / "run", "explore", *words, "--duration", seconds, wait=False)
            runs[robot] = world, stack.enter_context(run)
        for robot, (world, run) in runs.items():
            assert run.finish(seconds + 900) in (0, 1), run.output
            results[robot] = score(run.folder, robot.removeprefix("esp-"), world) | {"outcome": run.summary["outcome"]}
        return results
