"""The files of `firmware microbit`, as shipped, under a real MicroPython."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bridges.devices.open_link.codec import BoardMove, Fault, TwistCommand
from bridges.sim.emulators.maqueen.board import ADDRESS
from bridges.sim.floor_plans import furnished_room
from bridges.sim.world import World
from tests.support import wandering
from tests.support.command import tandemnav
from tests.support.maqueens import Bare, trip_of
from tests.support.microbit_port import unproven
from tests.support.micropython_runs import FILE_SYSTEM_CHUNKS, chunks, flashed, navigator_bytes
from tests.support.simulated import simulate

RANGER_START_S = 5.5


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    result = tandemnav("firmware", "microbit", "--out", folder)
    assert result.returncode == 0 and "To flash" in result.stdout, result.stderr
    return folder


@contextmanager
def switched_on(firmware, world=None, wait=0.3):
    bare = Bare(world or World.room(6, 6))
    with flashed(bare.rig, firmware) as microbit:
        bare.run(wait)
        yield bare, microbit


def test_it_fits_the_file_system_with_room_for_the_grid(firmware):
    sizes = {path.name: path.stat().st_size for path in firmware.iterdir()} | {"grid.txt": 1100}
    assert sum(sizes.values()) < 20_000 and chunks(sizes) <= FILE_SYSTEM_CHUNKS


def test_it_compiles_with_mpy_cross(firmware, tmp_path):
    for path in firmware.iterdir():
        subprocess.run([sys.executable, "-m", "mpy_cross", "-o", tmp_path / f"{path.stem}.mpy", path], check=True)
    assert (tmp_path / "main.mpy").read_bytes().startswith(b"M")


def test_it_uses_nothing_that_the_port_lacks(firmware):
    assert unproven({path.name: path.read_text() for path in firmware.iterdir()}) == set()
    assert len(unproven({"main.py": "import re\nx = f'{frozenset()}'.partition(0.5)[::2]"})) == 6


def test_the_navigators_state_is_under_2_kb(firmware):
    assert 256 + 32 < navigator_bytes(firmware) < 2000


def test_it_wanders_alone_and_saves_its_grid(firmware):
    with switched_on(firmware, furnished_room(4), RANGER_START_S) as (bare, microbit):
        bare.press("A")
        bare.run(45)
        truth, touched = trip_of(bare.rig)
        assert (microbit.shown, microbit.printed, touched) == ("W", "", False) and wandering.mean_speed(truth) > 0.1
        bare.press("A")
        bare.run(1)
        assert not bare.is_moving
        assert microbit.bus.text(0x33).startswith("55 00 05 01 00 00 00 08 | read 1 | read 3 | 55 00 01 02 | read 1")
    saved = (firmware / "grid.txt").read_text()
    (firmware / "grid.txt").unlink()
    assert saved.startswith("tandem-grid 1 ") and "#" in saved and len(saved) < 1100


def test_it_is_a_bridge_for_the_hosts_nodes(firmware):
    with simulate(furnished_room(4), "maqueen", mission="wander") as sim, flashed(sim.rig, firmware) as microbit:
        sim.run(45)
        truth, touched = trip_of(sim.rig)
        assert (microbit.shown, microbit.baud, microbit.printed, touched) == ("H", 115200, "", False)
        assert wandering.mean_speed(truth) > 0.1 and "3C 06" in microbit.bus.text(ADDRESS)


def test_its_traffic_matches_the_vectors(firmware):
    vectors = {
        BoardMove(1, 0.2, 0): "40 01 | 55 02 | 41 00 | 42 14 | 3C 06 | 4C | read 2 | 57 | read 1",
        BoardMove(2, -3.0, 0): "40 02 | 55 02 | 41 01 | 42 2C | 3C 06",
        BoardMove(3, 0, 1.571): "43 01 | 56 02 | 44 5A | 3C 06",
        BoardMove(4, 0, -0.785): "43 02 | 56 02 | 44 2D | 3C 06",
        TwistCommand(0.159): "3C 10 | 00 00 64 00 64",
        TwistCommand(-0.071): "00 01 3C 01 3C",
    }
    with switched_on(firmware) as (bare, microbit):
        assert microbit.bus.text(ADDRESS).startswith("00 00 00 00 00 | 49 01 | 32 | read 1")
        for line, transfers in vectors.items():
            microbit.bus.traffic[ADDRESS].clear()
            bare.run(0.1, line)
            assert transfers in microbit.bus.text(ADDRESS)


@pytest.mark.parametrize("end", ["silence", "!memory", "!interrupt", "a crash on a bad bus", "a bus fault", "REPL"])
def test_every_end_stops_the_motors(firmware, end):
    with switched_on(firmware) as (bare, microbit):
        bare.run(0.5, TwistCommand(0.2))
        assert bare.is_moving
        microbit.crash = "!memory" if "crash" in end else end * end.startswith("!")
        microbit.bus.failures = 3 * ("bus" in end)
        bare.run(0.35)
        assert microbit.bus.text(ADDRESS).endswith(("00 00 00 00 00", "49 01"))
        if end == "REPL":
            microbit.receive(b"\r\x03\x03", 0)
        bare.run(1)
        assert not bare.is_moving
        assert ("Traceback" in microbit.printed) == (end not in ("silence", "a bus fault"))


def test_button_b_shows_the_wheel_readings_while_it_is_pushed(firmware, monkeypatch):
    with switched_on(firmware) as (bare, microbit):
        bare.press("B")
        push = bare.robot.command
        monkeypatch.setattr(bare.robot, "command", lambda *_: None)
        for twist, sign in (((0.1, 0, 0), "="), ((0.04, 0, 1), "R"), ((0.04, 0, -1), "L"), ((0, 0, 0), "-")):
            push(*twist)
            bare.run(1.5)
            assert microbit.shown == sign
        reports = " ".join(line.text for line in bare.heard if isinstance(line, Fault))
        assert re.search(r"left 0 mm/s, right [78]\d mm/s", reports)
        assert {each for each in microbit.bus.traffic[ADDRESS] if each.startswith("00")} == {"00 00 00 00 00"}


def test_settings_reach_the_files_and_the_users_edits_are_kept(tmp_path):
    words = "firmware", "microbit", "--set", "base.track=0.095"
    assert tandemnav(*words, cwd=tmp_path).returncode == 0
    tuning = tmp_path / "firmware-microbit/tuning.py"
    assert "track=95\n" in tuning.read_text()
    tuning.write_text("mine")
    result = tandemnav(*words, cwd=tmp_path)
    assert (result.returncode, tuning.read_text()) == (2, "mine") and "tuning.py exists" in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("microbit", "--robot", "turbopi"), "is no Maqueen"),
        (("microbit", "--set", "maqueen.odometry=magic"), "maqueen.odometry"),
        (("open-link", "--robot", "car"), "hold no settings"),
        (("open-link", "--out", f"{__file__}/below"), "cannot write"),
    ],
)
def test_bad_input_is_refused(words, message, tmp_path):
    result = tandemnav("firmware", *words, cwd=tmp_path)
    assert result.returncode == 2 and message in result.stderr and not list(tmp_path.iterdir())


def test_new_settings_replace_the_tuning_unless_the_user_has_edited_it(tmp_path):
    def write(speed):
        return tandemnav("firmware", "microbit", "--set", f"wander.speed={speed}", "--out", tmp_path).returncode

    tuning = tmp_path / "tuning.py"
    assert write(0.12) == write(0.13) == 0
    edited = tuning.read_text().replace("\nspeed=130", "\nspeed=99")
    assert "speed=99" in edited
    tuning.write_text(edited)
    assert (write(0.14), tuning.read_text()) == (2, edited)
