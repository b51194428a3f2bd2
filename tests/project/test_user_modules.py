"""A user's modules that are named like Tandem's packages."""

import os
import subprocess
import sys

import pytest

from protocol import messages as m
from tests.support.command import tandemnav
from tests.support.live import live_run
from tests.support.shared import ROOT

HOSTILE = "raise SystemExit('a module of the user was run unasked')"
LOAD = "from bridges.devices.own_drivers import load_own\n"
# Each class imports `config` late too, and the speed shows that the controller's answer reached the wheels.
OWN = """
import config
from bridges.devices.bases.arduino import ArduinoDriver

class Base(ArduinoDriver):
    def __init__(self, settings):
        from config import SPEED
        super().__init__(settings)

class Course:
    def plan(self, grid, start, goal):
        from config import SPEED
        return [start, goal]

    def control(self, pose, path, points):
        import config as late
        assert late is config
        return config.SPEED, 0.0
"""
ROBOT = """
profile = "sim"
base.driver = "own:Base"
jobs = {planner = "own:Course", controller = "own:Course"}
supervisor.processes = [{name = "mine", command = ["python", "mine.py"]}]
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def script(folder, code, files):
    """What a script in `folder` prints or, if it fails, the last line of its error."""
    write(folder, {"script.py": code, **files})
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "procs/sdk")))}
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, env=env, capture_output=True, text=True)
    return done.stderr.splitlines()[-1] if done.returncode else done.stdout.strip()


@pytest.mark.parametrize(
    ("file", "module"),
    [("config.py", "config"), ("config/__init__.py", "config"), ("config/settings.py", "config.settings")],
)
def test_a_script_and_each_folder_of_own_code_get_their_own_config(tmp_path, file, module):
    files = {f"{who}/{file}": f"WHO = {who!r}" for who in (".", "ann", "bob")}
    files |= {f"{who}/own.py": f"def who():\n    from {module} import WHO\n    return WHO" for who in ("ann", "bob")}
    code = f"from {module} import WHO\nfrom bridges.devices.bases.base import BaseDriver\n{LOAD}"
    code += "print(WHO, *(load_own(f'{who}/own:who', 'own')() for who in ('ann', 'bob', 'ann')))"
    assert script(tmp_path, code, files) == ". ann bob ann"


def test_own_code_shares_the_config_that_its_script_has_changed(tmp_path):
    code = f"import config\nconfig.SPEED = 2\n{LOAD}print(load_own('./own:SPEED', 'own'))"
    assert script(tmp_path, code, {"config.py": "SPEED = 1", "own.py": "from config import SPEED"}) == "2"


@pytest.mark.parametrize("beside", ["notes.txt", "config/robot.toml", "config.py"])
def test_own_code_can_use_the_released_names(tmp_path, beside):
    files = {"a/own.py": "from config.loader import load_settings", f"a/{beside}": ""}
    assert script(tmp_path, f"{LOAD}print(load_own('a/own:load_settings', 'own').__module__)", files) == (
        "protocol.config.loader"
    )


def test_modules_that_own_code_does_not_import_are_never_run(tmp_path):
    write(tmp_path, {f"{name}.py": HOSTILE for name in ("config", "protocol", "bridges", "procs")})
    write(tmp_path, {"own.py": OWN.replace("import config\n", "from protocol import messages\n", 1)})
    words = "--set", "jobs.controller=own:Course", "--set", "base.driver=own:ArduinoDriver"
    result = tandemnav("up", "--fast", "--duration", 1, *words, cwd=tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", ["protocol", "bridges", "procs"])
def test_a_script_is_told_of_a_clash(tmp_path, name):
    error = script(tmp_path, "import tandemnav\ntandemnav.simulate()", {f"{name}.py": HOSTILE})
    assert error == f"ImportError: {tmp_path / name}.py clashes with Tandem's package {name}; rename yours"


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("protocol.py", "from protocol import encode"),
        ("protocol.py", "from protocol import *"),
        ("bridges.py", "import bridges\ndef late(): bridges.encode()"),
        ("procs/__init__.py", "def late(): import procs.wire"),
    ],
)
def test_own_code_is_told_of_a_clash(tmp_path, file, code):
    error = script(tmp_path, f"{LOAD}load_own('a/own:late', 'own')()", {"a/own.py": code, f"a/{file}": HOSTILE})
    assert f"{tmp_path}/a/{file} clashes with Tandem's package" in error


@pytest.mark.live
def test_live_a_driver_a_planner_a_controller_and_a_process_get_the_users_config(tmp_path):
    mine = "import bridges, config\nopen('heard', 'w').write(str(config.SPEED))"
    write(tmp_path, {"config.py": "SPEED = 0.125", "own.py": OWN, "robot.toml": ROBOT, "mine.py": mine})
    with live_run(tmp_path / "run", "up", "--robot", "robot.toml", "--sim", "flat", cwd=tmp_path) as run:
        run.next_message(m.Pose2D, lambda pose: pose.state is m.Tracking.TRACKING)
        assert run.robot.order(m.Goto(0.8, 0), wait=False).state is m.OrderState.ACCEPTED
        assert run.next_message(m.VelocityRequest).forward == 0.125
        assert run.until(lambda: (tmp_path / "heard").exists() and (tmp_path / "heard").read_text()) == "0.125"
