"""The order commands, as a user types them."""

import json
import math
import signal
import subprocess
import sys
from typing import get_args

import pytest

from bridges.devices.bases import esp_car_wire, stop_wheels
from bridges.sim.world import World
from procs.cli.main import main
from procs.cli.orders import ACTIONS, MAX_COORDINATE, MAX_NAME
from protocol.config.loader import load_settings
from protocol.messages import Annotate, MapNotes, MissionState, MissionStatus, MotorStatus, Place, Pose2D
from protocol.messages.orders import Coordinate, DriveAction, Name
from tests.support.command import environment, launch
from tests.support.devices import plugged_in
from tests.support.live import live_run, save_world, wait_for


def heed_ctrl_c():
    """A shell's background jobs, which the tests may be, pass on an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def interrupt(run, words, kind, is_under_way):
    """Presses Ctrl-C on an order once a message shows that it is under way, and returns the exit status."""
    with launch(*words.split(), "--name", run.name, preexec_fn=heed_ctrl_c) as order:
        run.next_message(kind, is_under_way)
        order.send_signal(signal.SIGINT)
    return order.returncode


def test_drive_offers_every_action():
    assert get_args(DriveAction) == ACTIONS


def test_goto_has_the_limits_of_the_messages():
    assert (get_args(Coordinate)[1].le, get_args(Name)[1].max_length) == (MAX_COORDINATE, MAX_NAME)


def test_stop_loads_nothing_heavy():
    check = "import sys, procs.cli.main, procs.cli.orders; sys.exit(bool({'numpy', 'zmq'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], env=environment()).returncode == 0


@pytest.mark.parametrize(
    "words, named",
    [
        ("drive forward --speed 3", "--speed"),
        ("drive left --duration 11", "--duration"),
        ("move -11", "distance"),
        ("turn 1000", "angle"),
        ("goto 1 2 3 4", "X Y"),
        ("goto 1 nan", "X Y"),
        ("goto 1.5,0.5", "no commas"),
        ("goto 1,5 0,5", "no commas"),
        ("goto 1e9 0", "X is 1e+09"),
        ("goto " + "n" * 65, "name"),
    ],
)
def test_bad_orders_are_refused_before_any_robot_is_asked(words, named, capsys):
    assert main([*words.split(), "--name", "nobody"]) == 2
    assert named in capsys.readouterr().err


@pytest.mark.live
def test_orders_to_a_running_robot(tmp_path):
    world = save_world(World.room(3, 2.4).box(2.5, 1.9, 3, 2.4), tmp_path / "world")
    with live_run(tmp_path / "run", "up", "--sim", world, "--start", "1.5,1.2,0") as run:
        run.next_message(Pose2D)
        moved = json.loads(run.command("move", "-0.2", "--json").stdout)
        assert moved["result"]["forward"] == pytest.approx(-0.2, abs=0.05)
        refused = run.command("drive", "strafe_left")
        assert refused.returncode == 1 and "mecanum" in refused.stderr

        run.robot.order(Annotate(MapNotes(places=(Place("dining room", 0.3, 0.0),))))
        assert run.command("goto", "dining", "room").returncode == 0
        assert math.dist(run.next_message(Pose2D).transform[:2], (0.3, 0)) < 0.12
        assert run.command("goto", "attic").returncode != 0

        assert interrupt(run, "turn 720", MotorStatus, lambda status: status.manual) == 130
        run.until_replaced("motor", run.hit("motor", signal.SIGKILL))
        assert "resume" in run.command("drive", "forward").stderr
        assert run.command("resume").returncode == 0
        assert "turned" in run.command("turn", "-10").stdout

        assert interrupt(run, "goto -1 0", MissionStatus, lambda status: status.state is MissionState.GOING) == 130
        assert run.command("resume").returncode == 0
        assert "no goal" in run.command("cancel").stdout
        assert run.command("stop").stdout == "stopped\n"
        assert run.command("save").returncode == 0 and (run.folder / "map.pgm").exists()


@pytest.mark.live
def test_the_esp_car_is_stopped_from_outside_at_a_pose_that_it_has_just_sent():
    with plugged_in("esp-car", world=World.room(30, 4), start=(1, 2, 0)) as (rig, paths):
        car = rig.emulators["base"].device
        car.receive(esp_car_wire.encode_path(1, 0, [(0, 25)]), 0)
        wait_for(lambda: rig.robot.pose[0] > 1.2)
        stop_wheels(load_settings("esp-car"), paths["base"])
        wait_for(lambda: rig.robot.velocity == (0, 0, 0), 10)
        assert len(car.path) == 1 and car.path[0][1] == pytest.approx(rig.robot.pose[0] - 1, abs=0.12)
