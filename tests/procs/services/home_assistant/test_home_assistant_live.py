"""A simulated robot, driven through a real Mosquitto and across its restart."""

import math
import os
import signal

import numpy as np
import pytest

from bridges.sim.rig import TRUTH_FILE
from bridges.sim.world import World
from protocol import messages as m
from protocol.config.sections.home_assistant import PASSWORD_VARIABLE
from protocol.recording import Recording
from tests.support.live import live_run, save_world, wait_for
from tests.support.mqtt import PASSWORD, Hub, Mosquitto

pytestmark = pytest.mark.live

START, DESK = (1.0, 1.3), (1.2, 0.0)


def test_a_place_is_reached_while_the_broker_is_down_and_home_after_its_restart(tmp_path):
    world = save_world(World.room(3.6, 2.8).box(0, 2.3, 0.6, 2.8), tmp_path / "world")
    with Mosquitto(tmp_path) as broker:
        settings = [word for each in broker.settings if "password_file" not in each for word in ("--set", each)]
        words = "up", "--sim", world, "--start", f"{START[0]},{START[1]},0", *settings
        with live_run(tmp_path / "run", *words, env={PASSWORD_VARIABLE: PASSWORD}) as run:
            broker.start()
            run.robot.order(m.Annotate(m.MapNotes(places=(m.Place("desk", *DESK),))))
            with Hub(broker) as hub:
                run.until(lambda: hub.availability == b"online" and hub.vacuum_state == "docked")
                hub.select("go_to", "desk")
                run.next_message(m.MissionStatus, lambda status: status.state is m.MissionState.GOING)
            broker.kill()
            run.next_message(m.MissionStatus, lambda status: status.state is m.MissionState.IDLE)

            broker.start()
            with Hub(broker) as hub:
                hub.until_online()
                hub.command("stop")
                run.until(lambda: hub.reading("stop", "switch") == "ON")
                hub.command("return_to_base")
                run.until(lambda: hub.vacuum_state == "docked")

                hub.command("stop")
                run.until(lambda: hub.reading("stop", "switch") == "ON")
                run.robot.stop()  # a person's
                hub.command("explore")
                hub.until_outcome("explore failed: the robot is stopped")
                assert run.robot.status()["motor"]["stopped"]
                run.robot.order(m.Resume())
                run.until(lambda: hub.reading("stop", "switch") == "OFF")
                supervisor = run.hit("supervisor", signal.SIGSTOP)
                try:
                    hub.command("stop")
                    wait_for(lambda: hub.reading("stop", "switch") == "ON")
                finally:
                    os.kill(supervisor, signal.SIGCONT)
                assert run.processes()["home_assistant"]["restarts"] == 0
                run.robot.down()
                assert run.finish() == 0 and hub.availability == b"offline"

    points = np.loadtxt(run.folder / TRUTH_FILE)[:, 1:3] - START
    assert np.hypot(*(points - DESK).T).min() < 0.15 and math.hypot(*points[-1]) < 0.35
    written = [path.read_bytes() for path in run.folder.rglob("*") if path.is_file()]
    written += [run.output.encode(), *(frame for frame, _ in Recording(run.folder).read())]
    assert not any(PASSWORD[2:].encode() in data for data in written)
