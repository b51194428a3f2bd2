"""A MuJoCo robot that shares no code with the simulator, in each scene of the outside tool, with three seeds."""

import sys

import pytest

from tests.benchmarks.figure import Figure
from tests.support.physics import run_scene

UNTOUCHED = ("plain", "sills", "glass", "wrong")
SOFA_CENTRE, SOFA_HALF_SIZE = (2.75, 2.6), (0.45, 1.0)


def measure(quick):
    pytest.importorskip("mujoco")
    seeds = (1,) if quick else (1, 2, 3)

    def runs_of(scene):
        runs = [run_scene(scene, seed) for seed in seeds]
        print(f"    {scene}:", *(f"{run['seconds']:.0f} s, {run['reason']};" for run in runs), file=sys.stderr)
        return runs

    untouched = {scene: runs_of(scene) for scene in UNTOUCHED[: 1 if quick else None]}
    for scene, runs in untouched.items():
        yield _unfinished(scene, runs)
        yield Figure(f"{scene}: contacts", sum(run["contacts"] for run in runs), at_most=0)

    mirror = runs_of("mirror")
    ratios = [run["seconds"] / plain["seconds"] for run, plain in zip(mirror, untouched["plain"], strict=True)]
    yield _unfinished("mirror", mirror)
    yield Figure("mirror: time against plain", max(ratios), "×", at_most=1.5)
    yield Figure("mirror: phantom floor", max(run["free_outside_m2"] for run in mirror), "m²", at_most=3)
    if quick:
        return

    chair = runs_of("chair")
    yield Figure("chair: pressing", max(run["pressed_s"] for run in chair), "s", at_most=30)
    yield Figure("chair: never ended", sum(run["outcome"] not in ("done", "failed") for run in chair), at_most=0)

    sofa = runs_of("sofa")
    yield Figure("sofa: strikes on one side", max(map(_most_strikes_on_a_side, sofa)), at_most=1)
    yield Figure("sofa: unreported", sum(bool(run["contacts"]) and not run["warnings"] for run in sofa), at_most=0)

    touches = [touch for run in runs_of("pet") for touch in run["contact_list"] if touch["with"] in ("dog", "person")]
    yield Figure("pet: speed at a touch", max((abs(touch["speed"]) for touch in touches), default=0), "m/s", 0.15)


def _unfinished(scene, runs):
    return Figure(f"{scene}: unfinished", sum(run["outcome"] != "done" for run in runs), at_most=0)


def _most_strikes_on_a_side(run):
    sides = []
    for touch in run["contact_list"]:
        x, y = (at - centre for at, centre in zip(touch["at"], SOFA_CENTRE, strict=True))
        if touch["with"] == "sofa":
            sides.append(("x", x > 0) if abs(x) - SOFA_HALF_SIZE[0] > abs(y) - SOFA_HALF_SIZE[1] else ("y", y > 0))
    return max(map(sides.count, sides), default=0)
