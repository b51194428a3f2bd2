"""Motors on the Pi's own pins: the real pin server and `gpiod`, on a chip that keeps its levels as a Pi's does."""

import math
import os
import re
import signal
import subprocess
import time

import pytest
from pytest import approx

from bridges.sim.world import Material, World
from procs.commissioning import pin_checks
from protocol.config.loader import load_settings
from protocol.errors import InputError
from protocol.messages import Hazards
from tests.support import pins
from tests.support.devices import devices, drive
from tests.support.robots import GPIO_ENCODERS

pytest.importorskip("gpiod")
CHECK_PINS = """
from protocol.config.loader import load_settings
from procs.commissioning.pin_checks import check_gpio
print(*check_gpio(load_settings("gpio")))
"""
SWITCHES = "gpio.bumpers=[20]", "hazards.bumpers=[[0.12,0]]", "gpio.cliffs=[21]", "hazards.cliffs=[[0.11,0]]"


@pytest.fixture
def chip(tmp_path):
    return pins.StandInChip(tmp_path)


@pytest.mark.live
@pytest.mark.parametrize("victim", ["host", "server"])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_every_pin_ends_low_whichever_process_is_lost(chip, victim, number):
    assert math.isfinite(pins.hit(chip, victim, number))


@pytest.mark.live
def test_with_both_frozen_the_pins_stay_high_until_halt_takes_them(chip):
    with chip.host() as host:
        server = chip.server()
        for pid in (host.pid, server):
            os.kill(pid, signal.SIGSTOP)
        was_high = math.isinf(chip.seconds_until_low(time.monotonic(), patience=0.3))
        assert chip.python("-m", "procs.cli", "halt", "--robot", "gpio").wait() == 0
        assert was_high and not chip.is_driving()


@pytest.mark.live
def test_the_server_counts_edges_reads_switches_and_is_not_evicted_by_doctor(chip):
    with chip.host(*GPIO_ENCODERS[1:], *SWITCHES) as host:
        server = chip.server()
        chip.turn(5, 6, 960)
        chip.turn(16, 26, -960)
        turned = -math.pi * 0.065 / 0.16
        next(
            line
            for line in host.stdout
            if "WheelState" in line and float(re.search("theta=(.*),", line)[1]) == approx(turned)
        )
        chip.levels[20] = chip.levels[21] = 1
        next(line for line in host.stdout if "bumps=(), cliffs=((0.11, 0.0),)" in line)
        assert f"held by tandemnav-{server}" in chip.python("-c", CHECK_PINS, stdout=subprocess.PIPE).communicate()[0]


@pytest.mark.parametrize(("persists", "is_safe"), [("N\n", True), ("Y\n", False), (None, False)])
def test_doctor_reads_whether_the_kernel_releases_pins(persists, is_safe, tmp_path, monkeypatch):
    monkeypatch.setattr(pin_checks, "MODULES", tmp_path)
    for module, value in (("pinctrl_bcm2835", "N\n"), ("pinctrl_rp1", persists)):
        (tmp_path / module / "parameters").mkdir(parents=True)
        if value:
            (tmp_path / module / "parameters/persist_gpio_outputs").write_text(value)
    assert pin_checks.releases_pins() == is_safe


@pytest.mark.parametrize(
    ("wiring", "levels"),
    [
        (["gpio.chip=l298n"], {17: 1, 27: 0, 12: 0.4, 23: 0, 24: 1, 13: 0.4}),
        (["gpio.chip=tb6612", "gpio.standby=[22]"], {17: 1, 27: 0, 12: 0.4, 23: 0, 24: 1, 13: 0.4, 22: 1}),
        (["gpio.chip=drv8833", "gpio.left=[17,27]", "gpio.right=[23,24]"], {17: 0.4, 27: 0, 23: 0, 24: 0.4}),
    ],
)
def test_each_bridge_gets_its_levels_and_all_are_low_at_rest(wiring, levels):
    with devices("gpio", *wiring, only=["uart"]) as sim:
        sim.run(0.2)
        drive(sim, 0.5, turn=-2.5)
        assert sim.rig.emulators["base"].duties == approx(levels) and sim.robot.velocity[2] < -2
        drive(sim, 0.05)
        assert not any(sim.rig.emulators["base"].duties.values())


def test_switches_become_hazards():
    world = World.room(5, 4).box(2.1, 0, 2.3, 4, Material.LOW)
    with devices("gpio", *SWITCHES, world=world, only=["uart"]) as sim:
        drive(sim, 2, forward=0.2)
        assert (sim.latest(Hazards).bumps, sim.latest(Hazards).cliffs) == (((0.12, 0),), ())


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("gpio.right=[17,24,13]", "pin 17 is used twice"),
        ("gpio.chip=drv8833", "each need 2 pins"),
        ("gpio.left_encoder=[5,6]", "two pins each"),
        ("gpio.bumpers=[20]", "one pin for each place"),
        ("body.chassis=ackermann", "differential"),
    ],
)
def test_impossible_wiring_is_refused(override, words):
    with pytest.raises(InputError, match=words):
        load_settings("gpio", [override])
