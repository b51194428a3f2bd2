"""The real drivers on pseudo-terminals, in real time."""

import subprocess

import numpy as np
import pytest
import serial
from rplidar import RPLidar

from bridges.devices.bases import stop_wheels
from protocol.config.loader import load_settings
from protocol.errors import TandemError
from tests.support.command import launch
from tests.support.devices import OFF_CENTRE, eventually, plugged_in, port_options, wall_errors
from tests.support.exploring_live import explore_live
from tests.support.killing import running

pytestmark = pytest.mark.live


def test_somebody_elses_driver_reads_correct_scans_from_our_emulator(monkeypatch):
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda _: None)  # a pseudo-terminal has no DTR
    with plugged_in("arduino", "lidar.model=a1") as (_, paths):
        lidar = RPLidar(paths["lidar"], timeout=30)
        try:
            assert lidar.get_info()["model"] == 0x18 and lidar.get_health() == ("Good", 0)
            scans = lidar.iter_scans(max_buf_meas=False)
            scans = [np.array(next(scans)) for _ in range(6)][1:]
        finally:
            lidar.disconnect()
    assert np.median([len(scan) for scan in scans]) == pytest.approx(0.9 * 264, rel=0.2)
    _, degrees, millimetres = np.concatenate(scans).T
    points = millimetres[:, None] / 1000 * np.column_stack([np.cos(np.radians(degrees)), -np.sin(np.radians(degrees))])
    assert wall_errors(points, OFF_CENTRE).max() < 0.08


def test_kill_9_of_motor_uart_or_the_supervisor_puts_a_stop_on_the_wire(tmp_path):
    """On the TurboPi, which would otherwise drive on for ever. The order lasts 5 s, so its end is not the stop."""
    with running("turbopi", tmp_path / "run") as robot:
        assert robot.seconds_to_stop("uart") < 3
        assert '"stopped the wheels in place of uart"' in (tmp_path / "run/logs/supervisor.jsonl").read_text()
        assert robot.seconds_to_stop("motor") < 3
        assert robot.seconds_to_stop("supervisor") < 3


def test_kill_9_of_calibrate_puts_a_stop_on_the_wire(tmp_path):
    with plugged_in("turbopi", "lidar.model=ld19") as (rig, paths):
        options = "--set", "lidar.model=ld19", "--out", tmp_path / "robot.toml", *port_options(paths)
        calibrate = launch("calibrate", "--robot", "turbopi", "--yes", *options, stdout=subprocess.DEVNULL)
        try:
            eventually(lambda: calibrate.poll() is not None or any(rig.emulators["base"].device.duties))
            assert calibrate.poll() is None
        finally:
            calibrate.kill()
            calibrate.wait()
        eventually(lambda: not any(rig.emulators["base"].device.duties), 10)


def test_stopping_the_wheels_through_a_missing_port_is_a_named_failure(tmp_path):
    with pytest.raises(TandemError, match="could not stop the wheels.*No such file"):
        stop_wheels(load_settings("turbopi"), str(tmp_path / "gone"))


def test_lidar_profiles_explore_a_room_with_no_contact(tmp_path):
    """The slow `esp-car` is left to the `profiles` benchmark."""
    lidars = {"arduino": "a1", "turbopi": "ld19", "car": "c1"}
    for robot, figures in explore_live(lidars, tmp_path).items():
        assert (figures["outcome"], figures["contacts"], figures["touched"]) == ("done", 0, 0), (robot, figures)
        assert figures["distance_m"] > 0.5 and figures["coverage"] > 0.95, (robot, figures)
