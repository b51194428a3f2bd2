"""`doctor`'s checks of ports and devices. No velocity is ever sent."""

from collections.abc import Iterator

import numpy as np

from bridges.devices.detect.diagnosis import FREE_THE_CONSOLE, mend_closed, mend_mix_up
from bridges.devices.detect.listing import is_console, stable_name
from bridges.devices.detect.probe import probe
from bridges.devices.node import DeviceStatus
from bridges.devices.registry import load, row_for, selected
from bridges.devices.transport.serial import PORT_FAILURES
from config.devices import SELECTING_KEYS
from config.settings import Settings
from procs.commissioning.device_session import DeviceSession
from procs.commissioning.machine_checks import Check, judge
from procs.commissioning.port_backends import PortBackend, RealPorts
from protocol.messages import Battery, ImuState, LidarScan, SonarRange, WheelState

MEASURE_S = 3.0
LEAST_RETURN_SHARE = 0.1
# Each stream: its name, the port that it comes through, and the least rate that is good enough.
RATES = {
    LidarScan: ("scan rate", "lidar", 5.0),
    WheelState: ("wheel rate", "base", 8.0),
    ImuState: ("heading rate", "imu", 8.0),
    SonarRange: ("sonar rate", "sonar", 5.0),
}
DAMAGE = ("broken_turns", "realignments", "bad_frames", "bad_lines", "damaged_lines", "wheel_jumps", "losses")
SLOW = "check the power supply and the cable, and that nothing else keeps the computer busy"


def check_devices(settings: Settings, wires: PortBackend) -> Iterator[Check]:
    if isinstance(wires, RealPorts) and not wires.paths:
        for section in SELECTING_KEYS:
            if checks := row_for(section, selected(settings, section)).checks:
                yield from load(checks, "procs.commissioning")(settings)
    with DeviceSession(settings, wires) as bench:
        bench.settle()
        bench.tally.clear()
        bench.hub.counts.clear()
        if any(link.has_worked for link in bench.hub.links.values()):
            bench.run(MEASURE_S)
    for name, link in bench.hub.links.items():
        yield from _check_link(name, link, wires)
    yield from _check_rates(bench)
    if bench.hub.links["base"].healthy:
        yield from _check_base(settings, bench)
    if (scan := bench.latest.get(LidarScan)) is not None and settings.lidar.model != "none":
        share = float(np.isfinite(scan.ranges).mean())
        detail = f"{share:.0%} of {scan.ranges.size} beams answer"
        yield judge("lidar view", share >= LEAST_RETURN_SHARE, detail, "uncover it, and check lidar.masks_deg")


def _check_link(name: str, link: DeviceStatus, wires: PortBackend) -> Iterator[Check]:
    driver, port = link.driver, link.driver.port
    path = port.path if isinstance(wires, RealPorts) and not wires.paths else "an emulated port"
    if is_console(path):
        yield Check(f"{name} console", "fault", f"Linux has its console on {path}", FREE_THE_CONSOLE)
    if not link.is_open:
        yield Check(name, "fault", f"cannot open {path}: {link.port_fault}", mend_closed(port, link.port_fault))
    elif link.healthy:
        yield Check(name, "ok", f"{driver.title} on {path}")
        if not path.startswith("/dev/serial/") and (stable := stable_name(path)) != path:
            yield Check(f"{name} port", "warning", f"{path} may change at a reboot", f'set {name}.port = "{stable}"')
    else:
        yield _investigate(name, link, path)


def _investigate(name: str, link: DeviceStatus, path: str) -> Check:
    driver, port = link.driver, link.driver.port
    silent = f"no answer from the {driver.title} on {path}"
    if driver.complaint or link.has_worked or port.i2c_address:
        return Check(name, "fault", link.fault or silent, "check its power and its cable, and reset it")
    try:
        found = probe(path)
    except PORT_FAILURES:
        found = None
    if found is None:
        return Check(name, "fault", f"{silent}, at any baud rate", f"check its power, its firmware and {name}.port")
    return Check(name, "fault", f"{silent}; found instead: {found.title}, {found.baud} baud", mend_mix_up(port, found))


def _check_rates(bench: DeviceSession) -> Iterator[Check]:
    for kind, (name, port, least_hz) in RATES.items():
        link = bench.hub.links.get(port)
        if bench.tally[kind] or (link and link.healthy and port != "base"):
            rate = bench.tally[kind] / MEASURE_S
            yield judge(name, rate >= least_hz, f"{rate:.1f} Hz", f"{least_hz:g} Hz is needed: {SLOW}", "fault")
    if damage := {name: count for name, count in bench.hub.counts.items() if name.endswith(DAMAGE)}:
        yield Check("data", "warning", ", ".join(f"{count} {name}" for name, count in damage.items()), SLOW)


def _check_base(settings: Settings, bench: DeviceSession) -> Iterator[Check]:
    if (battery := bench.latest.get(Battery)) is not None:
        least = settings.base.low_battery_volts
        fix = f"charge it: below {least:g} V the robot only goes home"
        yield judge("battery", battery.volts >= least, f"{battery.volts:.2f} V", fix, "fault")
    if settings.imu.model == "base" and not bench.tally[ImuState]:
        yield Check("heading", "warning", "this board has no IMU", 'it maps without one; set imu.model = "none"')
    detail = "calibrated, or from encoders" if bench.base.calibrated else "uncalibrated: there is none"
    fix = "run `tandemnav calibrate`" if settings.base.driver == "turbopi" else "have the board report its wheels"
    yield judge("odometry", bench.base.calibrated, detail, fix)
