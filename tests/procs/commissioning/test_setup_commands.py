"""`init` and `doctor`, on emulated devices behind pseudo-terminals."""

import json
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from bridges.devices.bases import build_base
from bridges.devices.detect import recognise
from bridges.devices.detect.diagnosis import explain_silence
from bridges.devices.detect.listing import is_console, serial_ports, stable_name
from bridges.devices.detect.probe import probe
from bridges.devices.transport.serial import open_line
from procs.cli.main import main
from protocol.config.loader import load_settings
from tests.support.devices import devices, plugged_in, port_options


def doctor(capsys, *words):
    status = main(["doctor", "--json", *words])
    report = json.loads(capsys.readouterr().out)
    assert report["ok"] == (status == 0)
    return status, {check["name"]: check for check in report["checks"]}


def garble_unless(baud, rig, port, path, stack):
    """As a real UART does. The terminal's settings are shared by all who have it open."""
    observer = stack.enter_context(open_line(path, 9600)).fileno()
    rig.emulators[port].tamper = lambda data: data if termios.tcgetattr(observer)[4] == baud else b"\xf8" * len(data)


@pytest.mark.live
def test_every_device_is_recognised_and_none_moves():
    robots = {
        ("arduino", "imu.model=bno08x"): {"base": "arduino", "lidar": "c1", "imu": "bno08x"},
        ("turbopi", "lidar.model=ld06", "emulation.board_has_imu=false"): {"base": "turbopi", "lidar": "ld19"},
        ("car", "lidar.model=a1", "emulation.lidar_streaming=true"): {"base": "open-link", "lidar": "a1"},
        ("esp-car", "lidar.model=a2", "imu.model=open-link"): {"base": "esp-car", "lidar": "a2", "imu": "open-link"},
    }
    with ExitStack() as stack, ThreadPoolExecutor(10) as pool:
        rigs = [stack.enter_context(plugged_in(*robot)) for robot in robots]
        probes = [{port: pool.submit(probe, path) for port, path in paths.items()} for _, paths in rigs]
        for expected, found, (rig, _) in zip(robots.values(), probes, rigs, strict=True):
            assert {port: each.result().value for port, each in found.items()} == expected
            assert all(each.result() in recognise.DEVICES for each in found.values())
            assert rig.robot.wheel_travel == (0, 0, 0)
        assert not rigs[-1][0].emulators["base"].heard


@pytest.mark.live
def test_init_writes_a_file_that_doctor_passes(tmp_path, capsys):
    path = tmp_path / "robot.toml"
    with ExitStack() as stack, plugged_in("car", "lidar.model=ld19") as (rig, paths):
        garble_unless(termios.B460800, rig, "lidar", paths["lidar"], stack)
        assert main(["init", "--out", str(path), *(f"--port={each}" for each in paths.values())]) == 0
        settings = load_settings(str(path))
        assert (settings.body.chassis, settings.base.port) == ("ackermann", paths["base"])
        assert (settings.lidar.model, settings.lidar.baud, settings.lidar.port) == ("ld19", 460800, paths["lidar"])
        assert len(path.read_text().splitlines()) < 25 and "# measure" in path.read_text()
        capsys.readouterr()
        _, checks = doctor(capsys, "--robot", str(path))
        assert [checks[name]["status"] for name in ("base", "lidar", "battery", "odometry")] == ["ok"] * 4
        assert rig.robot.wheel_travel == (0, 0, 0)


@pytest.mark.live
def test_doctor_finds_out_that_the_ports_are_swapped(capsys, monkeypatch):
    monkeypatch.setattr("bridges.devices.driver.Driver.start_patience_ns", 10**9)
    with plugged_in("turbopi", "lidar.model=ld19") as (_, paths):
        swapped = port_options({"lidar": paths["base"], "base": paths["lidar"]})
        settings = "--set", "lidar.model=ld19", "--set", "base.answer_timeout=3"
        status, checks = doctor(capsys, "--robot", "turbopi", *settings, *swapped)
    assert status == 1
    assert f"set base.port to {paths['base']}" in checks["lidar"]["fix"]
    assert f"set lidar.port to {paths['lidar']}" in checks["base"]["fix"]


def test_doctor_says_how_to_mend_a_missing_port_and_a_busy_one(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("bridges.devices.node.OPEN_PATIENCE_NS", 10**8)
    with plugged_in() as (_, paths), open_line(paths["base"], 57600, exclusive=True):
        status, checks = doctor(capsys, "--robot", "arduino", *port_options(paths | {"lidar": tmp_path / "gone"}))
    assert status == 1 and "plug it in" in checks["lidar"]["fix"] and "tandemnav down" in checks["base"]["fix"]


def test_doctor_finds_a_flat_battery_no_calibration_and_a_32_bit_system(capsys, monkeypatch):
    monkeypatch.setattr("procs.commissioning.machine_checks.BITS", 32)
    words = "--robot", "turbopi", "--sim", "flat", "--fast", "--set", "emulation.battery_volts=6.8"
    status, checks = doctor(capsys, *words)
    assert status == 1 and checks["scan rate"]["status"] == "ok" and "calibrate" in checks["odometry"]["fix"]
    assert {name for name, check in checks.items() if check["status"] == "fault"} == {"battery", "system"}


@pytest.mark.live
def test_init_on_emulated_devices_says_so_and_saves_no_port(tmp_path, capsys):
    assert main(["init", "--sim", "flat", "--robot", "car", "--set", "lidar.model=ld19", "--out", str(tmp_path)]) == 0
    assert "port =" not in (tmp_path / "robot-sim.toml").read_text()
    assert "the emulated lidar port: LD06 or LD19" in (said := capsys.readouterr().out) and "--sim flat" in said


def test_init_keeps_an_existing_file_and_writes_none_without_a_device(tmp_path, capsys):
    (tmp_path / "mine.toml").write_text("mine")
    assert main(["init", "--out", str(tmp_path / "mine.toml"), "--port", str(tmp_path / "gone")]) == 2
    assert main(["init", "--out", str(tmp_path / "new.toml"), "--port", str(tmp_path / "mine.toml")]) == 1
    assert "not a serial port" in capsys.readouterr().out
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_ports_get_names_that_survive_a_reboot(tmp_path):
    links = {
        "by-id/usb-Arduino_Uno_7573-if00": "ttyACM0",
        "by-path/platform-usb-0:1.1": "ttyACM0",
        "by-id/usb-Silicon_Labs_CP2102_0001-if00-port0": "ttyUSB0",
        "by-path/platform-usb-0:1.2": "ttyUSB0",
    }
    for name in ("ttyACM0", "ttyUSB0", "ttyUSB1", "tty1"):
        (tmp_path / name).touch()
    for link, target in links.items():
        (tmp_path / "serial" / link).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "serial" / link).symlink_to(tmp_path / target)
    names = [stable_name(port, tmp_path).removeprefix(f"{tmp_path}/") for port in serial_ports(tmp_path)]
    assert names == ["serial/by-id/usb-Arduino_Uno_7573-if00", "serial/by-path/platform-usb-0:1.2", "ttyUSB1"]


def test_the_console_is_known_by_the_kernels_command_line(tmp_path):
    (tmp_path / "cmdline").write_text("console=ttyAMA0,115200 console=tty1 rootwait\n")
    assert is_console("/dev/ttyAMA0", tmp_path / "cmdline") and not is_console("/dev/ttyUSB0", tmp_path / "cmdline")


@pytest.mark.live
def test_each_family_of_lidars_is_recognised_and_a_silent_one_is_left_silent():
    models = "x2", "x4", "x4pro", "tmini", "ld14p", "lds02", "lds01", "xv11", "s1"
    with ExitStack() as stack, ThreadPoolExecutor(len(models)) as pool:
        held = "handheld", "emulation.walk_speed=0"
        rigs = [stack.enter_context(plugged_in(*held, f"lidar.model={model}")) for model in models]
        found = list(pool.map(probe, [paths["lidar"] for _, paths in rigs]))
        assert [(each.value, each.baud) for each in found] == [(name, recognise.LIDARS[name].baud) for name in models]
        assert not rigs[1][0].emulators["lidar"].device.spinning


def init_with(device, monkeypatch, path, *words):
    monkeypatch.setattr("procs.cli.init.probe", lambda _: device)
    return main(["init", "--out", str(path), "--port", str(path.with_name("port")), *words])


def test_init_offers_handheld_for_a_lidar_with_no_board(tmp_path, capsys, monkeypatch):
    assert init_with(recognise.LIDARS["x4"], monkeypatch, path := tmp_path / "robot.toml") == 0
    settings = load_settings(str(path))
    assert (settings.base.driver, settings.lidar.model) == ("none", "x4") and "up --robot" in capsys.readouterr().out
    assert init_with(recognise.LIDARS["x4"], monkeypatch, path, "--force", "--robot", "arduino") == 1


def test_init_asks_which_lidar_it_is_when_the_rates_do_not_tell(tmp_path, capsys, monkeypatch):
    with devices("arduino", "lidar.model=ld19", only=["uart"]) as sim:
        sim.rig.emulators["lidar"]._head.turn_hz = 6.0  # as when its PWM pin is driven
        device = recognise.recognise(sim.rig.advance(10**9)["lidar"])
    path = tmp_path / "robot.toml"
    assert init_with(device, monkeypatch, path) == 1 and not path.exists()
    assert "--set lidar.model=ld14p" in capsys.readouterr().err
    assert init_with(device, monkeypatch, path, "--set", "lidar.model=ld19") == 0
    answers = iter(["what?", " LD14P "])
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda _: next(answers))
    assert init_with(device, monkeypatch, path, "--force") == 0 and load_settings(str(path)).lidar.model == "ld14p"


def test_a_saved_capture_replays_to_the_same_checks_and_holds_only_device_settings(tmp_path, capsys):
    robot = "--robot", "turbopi", "--set", "imu.model=mpu6050"
    _, heard = doctor(capsys, *robot, "--sim", "flat", "--fast", "--save-raw", str(tmp_path))
    _, replayed = doctor(capsys, "--replay", str(tmp_path))
    rates = "scan rate", "heading rate", "lidar view", "battery"
    assert [replayed[name] for name in rates] == [heard[name] for name in rates]
    assert "dashboard" not in (tmp_path / "capture.json").read_text()
    assert main(["doctor", "--sim", "flat", "--fast", "--save-raw", str(tmp_path)]) == 2
    (tmp_path / "lidar.bin").write_bytes(b"short")
    assert main(["doctor", "--replay", str(tmp_path)]) == 2 and "lidar.bin: has 5 bytes" in capsys.readouterr().err


def test_doctor_warns_of_an_ld14p_that_is_driven_as_an_ld19(tmp_path, capsys):
    doctor(capsys, "--set", "lidar.model=ld14p", "--fast", "--save-raw", str(tmp_path))
    _, checks = doctor(capsys, "--replay", str(tmp_path), "--set", "lidar.model=ld19")
    assert 'set lidar.model = "ld14p"' in checks["lidar data"]["detail"]


def test_a_silent_turbopi_is_explained_by_the_pis_uart_and_by_the_older_kit():
    text = explain_silence(build_base(load_settings("turbopi")), b"")
    assert all(words in text for words in ("dtparam=uart0=on", "dtoverlay=disable-bt", "HiwonderSDK.Board"))
