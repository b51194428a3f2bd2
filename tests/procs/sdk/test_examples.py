"""The manual's Python examples, as they are printed."""

import math
import os
import re
import subprocess
import sys

import pytest

from tests.support.live import live_run
from tests.support.shared import ROOT


def example(page, marker):
    (code,) = [each for each in re.findall(r"```python\n(.*?)```", page.read_text(), re.S) if marker in each]
    return code


PYTHON_PAGE, BUS_PAGE = ROOT / "docs/python.md", ROOT / "docs/extending.md"
THREE_PLACES = example(PYTHON_PAGE, "set_place")


def run(code):
    names = {}
    exec(code, names)
    assert names["robot"].contacts == 0
    return names


def test_the_first_example():
    assert math.dist(run(example(PYTHON_PAGE, "goto(4.0"))["robot"].true_pose()[:2], (4.0, 0.7)) < 0.15


def test_the_wall_follower_keeps_its_gap():
    code = example(PYTHON_PAGE, "GAP").replace(
        "        if ahead <", "        gaps.append((right, robot.true_pose()))\n        if ahead <"
    )
    gaps = run("gaps = []\n" + code)["gaps"]
    later = gaps[len(gaps) // 2 :]
    assert sum(0.3 < gap < 0.6 for gap, _ in later) > 0.8 * len(later)
    assert sum(math.dist(a[:2], b[:2]) for (_, a), (_, b) in zip(later, later[1:], strict=False)) > 2.5


def test_the_map_in_numpy(capsys):
    run(example(PYTHON_PAGE, "argwhere"))
    area, wall = map(float, re.findall(r"[\d.]+(?= m)", capsys.readouterr().out))
    assert 12 < area < 30 and wall == pytest.approx(1.05, abs=0.11)


def test_ones_own_planner():
    assert math.dist(run(example(PYTHON_PAGE, "def plan"))["robot"].true_pose()[:2], (-1.0, 0.9)) < 0.15


def test_watching_and_cancelling_a_job(capsys):
    run(example(PYTHON_PAGE, "job.cancel"))
    assert 25 < float(capsys.readouterr().out) < 35


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs a script with the project's wheel, in a folder outside the checkout that has a `config.py` of its own."""
    folder = tmp_path_factory.mktemp("student")
    build = sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    install = sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", folder / "site"
    subprocess.run([*install, *folder.glob("*.whl")], check=True, capture_output=True)
    (folder / "config.py").write_text("SPEED = 3")

    def python(code):
        checks = "import config, protocol\nassert config.SPEED == 3 and '/site/' in protocol.__file__\n"
        (folder / "script.py").write_text(code + checks)
        env = os.environ | {"PYTHONPATH": str(folder / "site")}
        done = subprocess.run([sys.executable, "script.py"], cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return python


def test_three_places_in_lockstep_from_a_wheel(installed):
    assert installed(THREE_PLACES) == "at window\nat door\nat start\n"


def test_a_driver_in_another_folder_gets_its_own_config_from_a_wheel(installed, tmp_path):
    (tmp_path / "config.py").write_text("SPEED = 3\nprint('theirs')")
    (tmp_path / "own.py").write_text("import config\nfrom bridges.devices.bases.arduino import ArduinoDriver")
    setting = f"base.driver={tmp_path}/own:ArduinoDriver"
    code = f"import tandemnav\nwith tandemnav.simulate('flat', 'sim', {setting!r}): pass\n"
    assert installed(code) == "theirs\n"


@pytest.mark.live
def test_three_places_live_from_a_wheel_and_the_bus_with_plain_pyzmq(installed, tmp_path):
    with live_run(tmp_path / "run", "up") as robot:
        code = THREE_PLACES.replace('simulate("flat")', f'Robot("{robot.name}")')
        assert installed(code) == "at window\nat door\nat start\n"
        plain = example(BUS_PAGE, "import zmq").replace("/default/", f"/{robot.name}/")
        assert float(installed(plain).split()[1]) == pytest.approx(1.0, abs=0.2)
