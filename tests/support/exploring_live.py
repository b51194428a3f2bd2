"""Several robots exploring at once, each with its own processes and pseudo-terminals."""

import json
import uuid

import numpy as np

from bridges.maps import read_ros_map
from bridges.sim.world import Material, World
from bridges.sim.worlds import WORLD_FILE, world_files
from tests.support.killing import launch


def small_world(robot):
    """A room with something to look behind; for the cars, which need room to turn, an open hall."""
    if robot.endswith("car"):
        return World.room(5.0, 4.0).box(3.2, 1.7, 3.6, 2.3), "1.5,1.2,0"
    return World.room(3.0, 2.4).box(1.7, 0, 1.8, 1.2), "1.0,1.5,0"


def explore_live(robots, folder, seconds=240):
    runs = {}
    for robot in robots:
        world, start = small_world(robot)
        (folder / robot).mkdir()
        for name, data in world_files(world).items():
            (folder / robot / name).write_bytes(data)
        place = "--sim", folder / robot / WORLD_FILE, "--start", start, "--out", folder / robot / "run"
        options = "--name", f"live-{uuid.uuid4().hex[:8]}", "--set", "dashboard.port=0", "--duration", seconds
        runs[robot] = world, launch("explore", "--robot", robot, *place, *options)
    try:
        return {
            robot: _figures(world, run.wait(seconds + 300), folder / robot / "run")
            for robot, (world, run) in runs.items()
        }
    finally:
        for _, run in runs.values():
            run.terminate()


def _figures(world, exit_status, run):
    summary, track = json.loads((run / "summary.json").read_text()), np.loadtxt(run / "truth.tum")[:, 1:3]
    made = read_ros_map(run / "map.yaml")
    floor_m2 = (world.cells == Material.FREE).sum() * world.resolution**2
    return {
        "exit_status": exit_status,
        "outcome": summary["outcome"],
        "contacts": summary["contacts"],
        "driven_m": float(np.hypot(*np.diff(track, axis=0).T).sum()),
        "mapped_share": float(made.free.sum() * made.resolution**2 / floor_m2),
    }
