"""A stop is obeyed whichever processes are frozen or dead, and no script gets round the gate."""

import os
import signal

import pytest

from bridges.sim.world import World
from procs.runtime.live.base_lock import BaseLock
from protocol import messages as m
from protocol.address import ROOT_VARIABLE, Address
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from tests.support.command import tandemnav
from tests.support.devices import plugged_in
from tests.support.live import live_run, wait_for
from tests.support.simulated import simulate
from tests.support.wired import Wire, wired_turbopi

SCRIPT = """
import time
from protocol.client import Robot
from protocol.messages import Velocity

publisher = Robot().publisher()
while True:
    publisher.publish(Velocity(turn=0.6))
    time.sleep(0.05)
"""


@pytest.mark.live
def test_stop_is_latched_while_the_supervisor_or_motor_is_frozen(tmp_path):
    with wired_turbopi(tmp_path) as (run, wire):
        for frozen in ("supervisor", "motor"):
            wire.set_turning(run)
            pid = run.hit(frozen, signal.SIGSTOP)
            try:
                result = run.command("stop")
                wait_for(wire.is_stopped, seconds=8)
                assert run.next_message(m.MotorStatus, lambda status: status.stopped)
            finally:
                if frozen == "supervisor":
                    os.kill(pid, signal.SIGCONT)
            assert frozen == "motor" or (result.returncode, result.stdout) == (0, "stopped\n")
            assert run.command("resume").returncode == 0


@pytest.mark.live
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_survivor_stops_the_wheels_when_uart_dies_without_its_supervisor(tmp_path, number):
    with wired_turbopi(tmp_path) as (run, wire):
        wire.set_turning(run)
        pids = {name: row["pid"] for name, row in run.processes().items()}
        os.kill(pids["supervisor"], signal.SIGSTOP)  # so that it cannot act between the two signals
        os.kill(pids["uart"], signal.SIGKILL)
        os.kill(pids["supervisor"], number)
        try:
            wait_for(wire.is_stopped, seconds=8)
        finally:
            os.kill(pids["supervisor"], signal.SIGCONT)


def test_a_stop_that_could_not_be_written_stays_owed(tmp_path, monkeypatch):
    monkeypatch.setenv(ROOT_VARIABLE, str(tmp_path))
    Address.of("default").create()
    port = tmp_path / "port"
    lock = BaseLock(RunSpec("up", load_settings("turbopi", [f"base.port={port}"]), str(tmp_path)))
    with pytest.raises(ZeroDivisionError), lock.held():
        assert not lock.stop_if_abandoned(), "its owner is alive"
        raise ZeroDivisionError
    assert not lock.stop_if_abandoned(), "the port is missing"
    with plugged_in("turbopi") as (rig, paths):
        port.symlink_to(paths["base"])
        assert lock.stop_if_abandoned()
        wait_for(lambda: rig.emulators["base"].heard)
        assert Wire(rig).is_stopped()


def test_with_no_robot_running_stop_says_how_to_halt_the_board():
    result = tandemnav("stop", "--name", "nobody")
    assert result.returncode == 1
    assert "tandemnav halt --robot" in result.stderr and "start one" not in result.stderr


def test_a_scripts_velocity_is_gated_and_refused_under_a_stop():
    def publish_for(seconds):
        for _ in range(round(20 * seconds)):
            sim.bus.send(m.Velocity(0.3), "script")
            sim.run(0.05)

    with simulate(World.room(3, 3), start=(1.5, 1.5, 0)) as sim:
        sim.run(4)
        sim.order(m.Stop())
        publish_for(2)
        assert sim.distance_from_start < 0.005
        sim.order(m.Resume())
        publish_for(8)
        assert sim.distance_from_start > 1 and sim.robot.contacts == 0


@pytest.mark.live
def test_live_a_scripts_velocity_moves_the_robot_only_through_motor(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    own = "supervisor.processes=[{name='script', command=['python', 'script.py']}]"
    with live_run(tmp_path / "run", "up", "--set", own, cwd=tmp_path) as run:
        run.next_message(m.AppliedVelocity, lambda applied: applied.turn > 0.3)
        assert run.command("stop").returncode == 0
        run.next_message(m.AppliedVelocity, lambda applied: applied.turn == 0)
        with run.robot.subscribe(m.AppliedVelocity) as applied:
            assert [applied.receive(30).body.turn for _ in range(20)] == [0] * 20
