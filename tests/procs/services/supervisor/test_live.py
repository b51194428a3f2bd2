"""The real processes, as a user looks at them, manages them and ends them."""

import json
import os
import re
import signal
import socket
import stat
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

from bridges.sim.world import World
from protocol import messages as m
from tests.support.command import tandemnav
from tests.support.first_reader import read_plainly
from tests.support.live import PATIENCE_S, is_gone, live_run, save_world, wait_for
from tests.support.shared import ROOT
from tests.support.wired import wired_turbopi

pytestmark = pytest.mark.live

SIX = ("sensors", "pose", "mapper", "planner", "motor", "uart")
VANDAL = r"""
import time, msgspec
from protocol import codec
from protocol.client import Robot
from protocol.messages import Velocity

publisher, prefix = Robot().publisher(), codec.prefix(Velocity)
time.sleep(1)
while True:
    publisher.socket.send(prefix + bytes(codec.MAX_MESSAGE_BYTES))
    publisher.socket.send(prefix + b"\xc1 garbage")
    publisher.socket.send(prefix + msgspec.msgpack.encode([2, "vandal", 1, 0, {"forward": 0.4}]))
    time.sleep(10)
"""


@pytest.fixture(scope="module")
def systemd():
    """Hears what a service manager would."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(PATIENCE_S)
        yield manager


@pytest.fixture(scope="module")
def run(tmp_path_factory, systemd):
    yield from _started(tmp_path_factory, systemd)


@pytest.fixture
def own_run(tmp_path_factory, systemd):
    """For a test that ends its robot, since the others may run after it."""
    yield from _started(tmp_path_factory, systemd)


def _started(tmp_path_factory, systemd):
    """A robot with the documented example as a process of its own, started beside a hostile config.py."""
    folder = tmp_path_factory.mktemp("live")
    page = (ROOT / "docs/extending.md").read_text()
    script, robot_file = (re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("python", "toml"))
    (folder / "nearest.py").write_text(script)
    (folder / "config.py").write_text("raise SystemExit('a config.py of the user was imported')")
    (folder / "robot.toml").write_text(robot_file)
    world = save_world(World.room(4, 3), folder)
    env = {"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()}
    with live_run(folder / "run", "up", "--robot", "robot.toml", "--sim", world, cwd=folder, env=env) as run:
        run.next_message(m.MapCorrection)
        run.next_message(m.Pose2D, lambda pose: pose.state is m.Tracking.TRACKING)
        yield run


def test_status_shows_six_real_processes(run):
    run.until(lambda: all(run.processes()[name]["rate_out_hz"] > 0 for name in SIX))
    run.until(lambda: run.processes()["nearest"]["memory_mb"])
    processes = json.loads(run.command("status", "--json").stdout)["processes"]
    assert set(processes) == {"supervisor", "sim", "recorder", "dashboard", "nearest", *SIX}
    assert len({row["pid"] for row in processes.values()}) == len(processes)
    assert all(row["memory_mb"] > 0 for row in processes.values())
    assert set(re.findall(r"^(\w+) +running", run.command("status").stdout, re.M)) == set(processes)


def test_a_service_manager_hears_of_readiness_and_of_life(run, systemd):
    assert [systemd.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]


def test_control_processes_come_first(run):
    niceness = {name: psutil.Process(row["pid"]).nice() for name, row in run.processes().items()}
    assert max(niceness[name] for name in ("uart", "motor", "sensors")) < niceness["mapper"]


def test_ctrl_z_does_not_leave_the_robot_unwatched(run):
    run.process.send_signal(signal.SIGTSTP)
    run.until(lambda: "Ctrl-Z" in run.output)
    assert run.processes()["supervisor"]["state"] == "running"


def test_only_the_processes_with_kernels_load_numba(run):
    loaded = {
        name: any("llvmlite" in area.path for area in psutil.Process(row["pid"]).memory_maps())
        for name, row in run.processes().items()
    }
    assert {name for name in loaded if loaded[name]} - {"supervisor"} == {"sim", "pose", "mapper", "planner"}


def _fork_servers(run):
    return [each for each in psutil.Process(run.process.pid).children() if "forker" in " ".join(each.cmdline())]


def test_fork_servers_hold_nothing_of_the_supervisors_open(run):
    def held_by(process):
        return {os.readlink(path) for path in Path(f"/proc/{process.pid}/fd").iterdir() if int(path.name) > 2}

    assert len(servers := _fork_servers(run)) == 2
    for server in servers:
        (connection,) = held_by(server) - {os.devnull}
        assert connection.startswith("socket:")


def test_processes_restart_after_their_fork_servers_have_died(own_run):
    for server in _fork_servers(own_run):
        server.kill()
        wait_for(lambda server=server: server.status() == psutil.STATUS_ZOMBIE)
    for name in ("pose", "motor"):
        assert own_run.command("restart", name).returncode == 0
    assert len(_fork_servers(own_run)) == 2
    own_run.until_running()


def test_nothing_listens_beyond_the_machine(run):
    assert stat.S_IMODE(run.robot.address.folder.stat().st_mode) == 0o700
    sockets = [each for row in run.processes().values() for each in psutil.Process(row["pid"]).net_connections()]
    assert {each.laddr.ip for each in sockets} <= {"127.0.0.1", "::1"}


def test_a_second_copy_is_refused(run, tmp_path):
    result = run.command("up", "--out", tmp_path / "second")
    assert (result.returncode, "already running" in result.stderr) == (2, True)
    assert not (tmp_path / "second").exists()


def test_echo_prints_json_lines(run):
    lines = run.command("echo", "scan", "--count", 2).stdout.splitlines()
    assert [json.loads(line)["sender"] for line in lines] == ["sensors", "sensors"]
    assert run.command("echo", "nonsense").returncode == 2


def test_the_documented_example_runs(run):
    log = run.folder / "logs/nearest.jsonl"
    run.until(lambda: log.exists() and "nearest: " in log.read_text())


def test_profile_needs_no_restart(run, tmp_path):
    pid = run.processes()["pose"]["pid"]
    result = run.command("profile", "pose", "--duration", 1, "--idle", "--out", tmp_path / "pose.svg")
    assert result.returncode == 0, result.stderr
    assert "live/runner.py" in "".join(ElementTree.parse(tmp_path / "pose.svg").getroot().itertext())
    assert re.search(r"^scan +\d+", result.stdout, re.M)
    assert run.processes()["pose"]["pid"] == pid


def test_bad_requests_are_refused_and_counted(run):
    requests = {
        "malformed": b"\xff{{\n",
        "unknown_version": b'{"version": 2, "request": "down"}\n',
        "oversized": b"[" * (2**20 + 1),
    }
    for kind, request in requests.items():
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(run.robot.address.control)
            connection.sendall(request)
            assert "error" in json.loads(connection.makefile().readline())
        assert run.processes()["supervisor"]["dropped"][kind] == 1
    assert run.command("restart", "nobody").returncode == 2


def test_a_latched_stop_outlives_a_kill_and_a_restart(run):
    assert run.robot.order(m.Stop()).state is m.OrderState.DONE
    run.until_replaced("motor", run.hit("motor", signal.SIGKILL))
    assert run.command("restart", "motor").returncode == 0
    assert run.robot.order(m.Drive("forward")).state is m.OrderState.FAILED
    assert run.robot.order(m.Resume()).state is m.OrderState.DONE
    assert run.processes()["motor"]["restarts"] >= 2


def test_ctrl_c_stops_the_wheels_saves_the_map_and_leaves_nobody(own_run):
    run = own_run
    run.until(lambda: run.robot.order(m.Drive("left", duration=10), wait=False).state is m.OrderState.ACCEPTED)
    run.next_message(m.AppliedVelocity, lambda velocity: velocity.turn)
    family = [child.pid for child in psutil.Process(run.process.pid).children(recursive=True)]
    run.process.send_signal(signal.SIGINT)
    assert run.finish() == 0, run.output
    assert "Traceback" not in run.output
    assert all(map(is_gone, family))
    assert run.summary["outcome"] == "interrupted"
    assert (run.folder / "map.pgm").exists()
    assert read_plainly(run.folder).keys() >= {"scan", "synced_scan", "pose", "heartbeat"}
    for name in ("supervisor", *SIX):
        events = [json.loads(line) for line in (run.folder / f"logs/{name}.jsonl").read_text().splitlines()]
        assert "ready" in [event["event"] for event in events]
    assert run.command("status").returncode == 1


def test_the_wheels_stop_whoever_dies_and_a_killed_supervisor_leaves_no_orphans(tmp_path):
    with wired_turbopi(tmp_path) as (run, wire):
        for process, number in (("uart", signal.SIGKILL), ("uart", signal.SIGSTOP), ("motor", signal.SIGKILL)):
            before = run.processes()["supervisor"]["counts"].get("wheel_stops", 0)
            run.until_replaced(process, wire.hit_while_turning(run, process, number))
            assert process == "motor" or run.processes()["supervisor"]["counts"]["wheel_stops"] > before
        family = [child.pid for child in psutil.Process(run.process.pid).children(recursive=True)]
        os.kill(run.processes()["dashboard"]["pid"], signal.SIGSTOP)
        wire.hit_while_turning(run, "supervisor", signal.SIGKILL)
        wait_for(lambda: all(map(is_gone, family)))
        assert wire.is_stopped()
        assert (run.folder / "map.pgm").exists()


def test_a_crash_loop_ends_the_run_and_says_why(tmp_path):
    own = "supervisor.processes=[{name='flaky', command=['python', '-c', '1 / 0']}]"
    with live_run(tmp_path / "run", "up", "--set", own, "--set", "supervisor.crash_limit=3", wait=False) as run:
        assert run.finish(900) == 1
    assert re.search(r"flaky is in a crash loop.*ZeroDivisionError", run.output)
    assert run.summary["processes"]["flaky"]["restarts"] == 2


def test_bad_messages_harm_nothing_and_are_counted(tmp_path):
    (tmp_path / "vandal.py").write_text(VANDAL)
    own = "supervisor.processes=[{name='vandal', command=['python', 'vandal.py']}]"
    with live_run(tmp_path / "run", "up", "--set", own, cwd=tmp_path) as run:
        run.until(lambda: {"malformed", "oversized", "unknown_version"} <= set(run.processes()["motor"]["dropped"]))
        applied = run.next_message(m.AppliedVelocity)
        assert (applied.forward, applied.turn) == (0, 0)
        assert run.command("down").returncode == 0
        assert run.finish() == 0
    assert tandemnav("replay", run.folder, "--check").returncode == 0
