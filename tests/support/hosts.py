"""A robot and a laptop in network namespaces of the test's own, joined by a cable that it can cut."""

import secrets
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

from procs.services.link.keys import read_or_make_keys
from protocol.messages import PathMessage, Velocity
from tests.support.live import live_run

ROBOT_ADDRESS = "10.77.0.1:8700"
CLOCK_OFFSET_S = 86_400


def _ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


class Hosts:
    def __init__(self):
        tag = secrets.token_hex(3)
        self.robot, self.laptop = f"tandem-robot-{tag}", f"tandem-laptop-{tag}"

    def on(self, host):
        """The words that run a command there. The laptop's monotonic clock is a day ahead, where Linux allows."""
        other_clock = ["unshare", "--time", "--monotonic", str(CLOCK_OFFSET_S)]
        if host == self.robot or subprocess.run([*other_clock, "true"], capture_output=True).returncode:
            other_clock = []
        return ["ip", "netns", "exec", host, *other_clock]

    def set_cable(self, state):
        _ip("-n", self.laptop, "link", "set", "cable", state)


@contextmanager
def two_hosts():
    hosts = Hosts()
    with ExitStack() as stack:
        try:
            for host in (hosts.robot, hosts.laptop):
                _ip("netns", "add", host)
                stack.callback(_ip, "netns", "delete", host)
            _ip("-n", hosts.robot, "link", "add", "cable", "type", "veth", "peer", "cable", "netns", hosts.laptop)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs iproute2, and the right to make network namespaces")
        for number, host in enumerate((hosts.robot, hosts.laptop), start=1):
            _ip("-n", host, "address", "add", f"10.77.0.{number}/24", "dev", "cable")
            for device in ("lo", "cable"):
                _ip("-n", host, "link", "set", device, "up")
        yield hosts


@contextmanager
def split_exploration(folder, world):
    """Yields the hosts, the robot's run and the laptop's."""
    link = ("--set", f"supervisor.link={ROBOT_ADDRESS}", "--set", f"supervisor.link_key={folder / 'robot.key'}")
    with (
        two_hosts() as hosts,
        live_run(folder / "robot", "explore", "--sim", world, *link, prefix=hosts.on(hosts.robot)) as robot,
    ):
        key = shutil.copy(folder / "robot.key", folder / "laptop.key")
        with live_run(folder / "laptop", "join", ROBOT_ADDRESS, "--key", key, prefix=hosts.on(hosts.laptop)) as laptop:
            yield hosts, robot, laptop


def admits_a_stranger(hosts, robot, folder):
    """Whether a `join` from the laptop with a key of its own gets in, or goes uncounted."""
    read_or_make_keys(folder / "stranger.key")
    words = "join", ROBOT_ADDRESS, "--key", folder / "stranger.key", "--wait", 1
    with live_run(folder / "stranger", *words, prefix=hosts.on(hosts.laptop), wait=False) as stranger:
        refused = stranger.finish() == 1 and "no answer" in stranger.output
    time.sleep(1)  # for a heartbeat
    return not (refused and robot.processes()["link"]["counts"].get("refused_peers"))


def partition(hosts, robot, seconds):
    """Cuts the cable while the robot drives, for this long at least. Returns the seconds that it took to stand."""
    robot.next_message(PathMessage, lambda path: path.waypoints)
    robot.next_message(Velocity, lambda velocity: velocity.forward > 0.2)
    hosts.set_cable("down")
    cut_at = time.monotonic()
    robot.next_message(Velocity, lambda velocity: velocity == Velocity())
    stood_s = time.monotonic() - cut_at
    robot.until(lambda: robot.processes()["mapper"]["state"] == "unreachable")
    time.sleep(max(0, cut_at + seconds - time.monotonic()))
    assert robot.next_message(Velocity) == Velocity()
    hosts.set_cable("up")
    return stood_s
