"""The files of `firmware open-link`, filled in as a user would, under a real MicroPython."""

import os
import subprocess
from contextlib import contextmanager

import pytest

from bridges.devices.open_link import codec as link
from tests.support.command import tandemnav
from tests.support.live import wait_for
from tests.support.micropython_runs import MICROPYTHON

FILLED_IN = """
def note(*words):
    with open("motors.txt", "a") as file:
        file.write(" ".join([str(word) for word in words]) + "\\n")
def drive(forward, left, turn):
    note("drive", forward, left, turn)
    if forward == 666:
        raise RuntimeError("a slip of the user's")
def steer(speed, angle):
    note("steer", speed, angle)
def wheels():
    return [-1.2, 70000]
def heading():
    return 1570.8
def ranges():
    return [100, -100, 450.4, 0]
def battery():
    return 7400
"""
STOPPED = ["drive 0 0 0", "steer 0 0"]


class Board:
    def __init__(self, process, folder):
        self.process, self._notes, self._decoder, self.heard = process, folder / "motors.txt", link.Decoder(), {}

    def listen_for(self, *kinds):
        while not set(kinds) <= set(self.heard):
            assert (data := os.read(self.process.stdout.fileno(), 4096))
            self.heard |= {type(line): line for line in self._decoder.feed(data)}

    def calls(self):
        return self._notes.read_text().splitlines()

    def repeat(self, line, until):
        def obeyed():
            self.process.stdin.write(b"noise" + link.encode(line))
            return until()

        wait_for(obeyed)


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("link")
    assert tandemnav("firmware", "open-link", "--out", folder).returncode == 0
    return {path.name: path.read_text() for path in folder.iterdir()}


@contextmanager
def running(shipped, folder, functions=FILLED_IN):
    for name, text in shipped.items():
        (folder / name).write_text(text.replace("\nBoard(", f"{functions}\nBoard("))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*MICROPYTHON, "main.py"], cwd=folder, bufsize=0, **pipes) as process:
        try:
            board = Board(process, folder)
            board.listen_for(link.Identity)
            yield board
        finally:
            process.kill()


def test_it_runs_before_anything_is_filled_in(shipped, tmp_path):
    with running(shipped, tmp_path, "") as board:
        board.process.stdin.write(link.encode(link.TwistCommand(0.1)))
        assert board.heard.pop(link.Identity).name == "my-robot"
        board.listen_for(link.Identity)
        assert list(board.heard) == [link.Identity]


def test_it_reports_the_users_sensors(shipped, tmp_path):
    with running(shipped, tmp_path) as board:
        board.listen_for(link.Wheels, link.Heading, link.Ranges, link.Supply)
        assert board.heard[link.Wheels].travel == (65.535, 4.464)
        assert board.heard[link.Ranges].ranges == (0.45, float("inf"))
        assert (board.heard[link.Heading].angle, board.heard[link.Supply].volts) == (1.571, 7.4)


def test_it_obeys_until_the_host_falls_silent(shipped, tmp_path):
    with running(shipped, tmp_path) as board:
        assert board.calls()[:2] == STOPPED
        board.repeat(link.TwistCommand(0.2, -0.05, 1.0), lambda: "drive 200 -50 1000" in board.calls())
        wait_for(lambda: board.calls()[-2:] == STOPPED)


def test_the_stop_line_stops_a_car_and_leaves_its_steering(shipped, tmp_path):
    with running(shipped, tmp_path) as board:
        board.repeat(link.Steer(0.3, -0.2), lambda: "steer 300 -200" in board.calls())
        board.repeat(link.TwistCommand(), lambda: board.calls()[-3:] == ["drive 0 0 0"] * 3)
        assert [call for call in board.calls() if call.startswith("steer")][-1] == "steer 0 -200"


def test_a_tripped_sensor_is_reported_and_a_lifted_robot_does_not_drive(shipped, tmp_path):
    sensors = """
def hazards():
    with open("lifted.txt") as file:
        return [[False, True], [True, False, True], [file.read() != "no"]]
"""
    (tmp_path / "lifted.txt").write_text("no")
    with running(shipped, tmp_path, FILLED_IN + sensors) as board:
        board.listen_for(link.Switches)
        line = board.heard[link.Switches]
        assert (line.bumpers, line.cliffs, line.lifted) == (2, 5, False)
        board.repeat(link.TwistCommand(-0.1), lambda: "drive -100 0 0" in board.calls())
        (tmp_path / "lifted.txt").write_text("yes")
        board.repeat(link.TwistCommand(-0.1), lambda: board.calls()[-6:] == STOPPED * 3)
        while not board.heard.pop(link.Switches).lifted:
            board.listen_for(link.Switches)


def test_an_exception_stops_the_motors(shipped, tmp_path):
    with running(shipped, tmp_path) as board:
        board.process.stdin.write(link.encode(link.TwistCommand(0.666)))
        board.process.wait(120)
        assert b"a slip of the user's" in board.process.stdout.read()
        assert board.calls()[-3:] == ["drive 666 0 0", *STOPPED]
