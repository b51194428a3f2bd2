"""`doctor`'s checks of ports and devices. No velocity is ever sent."""

import contextlib
from collections.abc import Iterator

import numpy as np

from bridges.devices.detect.diagnosis import FREE_THE_CONSOLE, mend_closed, mend_mix_up, silence_hints
from bridges.devices.detect.listing import is_console, stable_name
from bridges.devices.detect.probe import probe
from bridges.devices.detect.recognise import recognise
from bridges.devices.lidars.spinning import SpinningLidar
from bridges.devices.node import DeviceStatus
from bridges.devices.own_drivers import describe_failure, is_own
from bridges.devices.registry import build_driver, build_sensors, load, row_for, selected
from bridges.devices.transport.serial import PORT_FAILURES
from procs.commissioning.device_session import DeviceSession
from procs.commissioning.driver_checks import check_driver
from procs.commissioning.machine_checks import Check, judge
from procs.commissioning.port_backends import PortBackend, RealPorts
from procs.commissioning.raw_capture import CapturingPorts, RawCapture, ReplayedPorts
from protocol.config.devices import SELECTING_KEYS
from protocol.config.settings import Settings
from protocol.messages import Battery, ImuState, LidarScan, SonarRange, WheelState

WARM_UP_S = 0.6  # in which a gyro learns its bias
MEASURE_S = 3.0
LEAST_SHARE_OF_TURN_RATE = 0.6  # what is asked of a lidar that is built to turn slowly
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


def check_devices(settings: Settings, wires: PortBackend, capture: RawCapture | None = None) -> Iterator[Check]:
    """What passes on the ports is added to `capture`."""
    is_real = isinstance(wires, RealPorts) and not wires.paths
    for section in SELECTING_KEYS if is_real else ():
        if checks := row_for(section, selected(settings, section)).checks:
            yield from load(checks, "procs.commissioning")(settings)

    capture = capture or RawCapture.empty(settings)
    own = [section for section in SELECTING_KEYS if is_own(selected(settings, section))]
    drivers = [*filter(None, [build_driver(settings, "base")]), *build_sensors(settings)]
    session = DeviceSession(settings, CapturingPorts(wires, capture), drivers)
    try:
        _listen(session)
    except Exception as error:
        if not own:
            raise
        yield Check("own driver", "fault", describe_failure(error), "see docs/own-driver.md")
        return

    stand_in = "a captured port" if isinstance(wires, ReplayedPorts) else "an emulated port"
    for name, link in session.hub.links.items():
        yield from _check_link(name, link, link.driver.port.path if is_real else stand_in, is_real)
    yield from _check_rates(session)
    if (base := session.hub.links.get("base")) and base.healthy:
        yield from _check_base(settings, session)
    if (scan := session.latest.get(LidarScan)) is not None and settings.lidar.model != "none":
        share = float(np.isfinite(scan.ranges).mean())
        detail = f"{share:.0%} of {scan.ranges.size} beams answer"
        hidden = "lidar.carrier_reach" if settings.base.driver == "none" else "lidar.masks_deg"
        yield judge("lidar view", share >= LEAST_RETURN_SHARE, detail, f"uncover it, and check {hidden}")
    for section in own:
        yield from check_driver(settings, section, capture)


def _listen(session: DeviceSession) -> None:
    """Afterwards its tallies are those of the last `MEASURE_S`."""
    with session:
        session.settle()
        session.run(WARM_UP_S * any(link.has_worked for link in session.hub.links.values()))
        session.tally.clear()
        session.hub.counts.clear()
        if any(link.has_worked for link in session.hub.links.values()):
            session.run(MEASURE_S)


def _check_link(name: str, link: DeviceStatus, path: str, is_real: bool) -> Iterator[Check]:
    driver, port = link.driver, link.driver.port
    if is_real and is_console(path):
        yield Check(f"{name} console", "fault", f"Linux has its console on {path}", FREE_THE_CONSOLE)
    if not link.is_open:
        yield Check(name, "fault", f"cannot open {path}: {link.port_fault}", mend_closed(port, link.port_fault))
    elif link.healthy:
        yield Check(name, "ok", f"{driver.title} on {path}")
        if is_real and not path.startswith("/dev/serial/") and (stable := stable_name(path)) != path:
            yield Check(f"{name} port", "warning", f"{path} may change at a reboot", f'set {name}.port = "{stable}"')
        yield from (Check(f"{name} data", "warning", text) for text in driver.warnings())
    else:
        yield _investigate(name, link, path, is_real)


def _investigate(name: str, link: DeviceStatus, path: str, is_real: bool) -> Check:
    """Why an open port gives nothing that its driver can use."""
    driver, port = link.driver, link.driver.port
    silent = f"no answer from the {driver.title} on {path}"
    if driver.complaint or link.has_worked or port.i2c_address:
        return Check(name, "fault", link.fault or silent, "check its power and its cable, and reset it")
    found = None if is_real else recognise(link.sample)
    if is_real:
        with contextlib.suppress(*PORT_FAILURES):
            found = probe(path)
    if found and (found.title != driver.title or found.baud != port.baud):
        detail = f"{silent}; found instead: {found.title}, {found.baud} baud"
        return Check(name, "fault", detail, mend_mix_up(port, found))
    if link.sample:
        detail = f"nothing readable from the {driver.title} on {path}, which sends {link.sample[-16:].hex(' ')}"
        return Check(name, "fault", detail, f"check {name}.baud and the make; --save-raw DIR keeps its bytes")
    fix = f"check its power, its firmware and {name}.port{silence_hints(driver)}"
    return Check(name, "fault", f"{silent}, at any baud rate" if is_real else silent, fix)


def _check_rates(session: DeviceSession) -> Iterator[Check]:
    for kind, (name, port, least_hz) in RATES.items():
        link = session.hub.links.get(port)
        if kind is LidarScan and link and isinstance(link.driver, SpinningLidar):
            least_hz = min(least_hz, LEAST_SHARE_OF_TURN_RATE * link.driver.model.turn_hz)
        if session.tally[kind] or (link and link.healthy and port != "base"):
            rate = session.tally[kind] / MEASURE_S
            fix = f"{least_hz:g} Hz is needed: {'keep it still, and ' * (kind is ImuState)}{SLOW}"
            yield judge(name, rate >= least_hz, f"{rate:.1f} Hz", fix, "fault")
    if damage := {name: count for name, count in session.hub.counts.items() if count and name.endswith(DAMAGE)}:
        yield Check("data", "warning", ", ".join(f"{count} {name}" for name, count in damage.items()), SLOW)


def _check_base(settings: Settings, session: DeviceSession) -> Iterator[Check]:
    if session.base.fault:
        problem, _, fix = session.base.fault.partition(": ")
        yield Check("motors", "fault", problem, fix)
    if (battery := session.latest.get(Battery)) is not None:
        least = settings.base.low_battery_volts
        fix = f"charge it: below {least:g} V the robot only goes home"
        yield judge("battery", battery.volts >= least, f"{battery.volts:.2f} V", fix, "fault")
    if settings.imu.model == "base" and not session.tally[ImuState]:
        yield Check("heading", "warning", "this board has no IMU", 'it maps without one; set imu.model = "none"')
    detail = "calibrated, or from encoders" if session.base.calibrated else "uncalibrated: there is none"
    fix = "run `tandemnav calibrate`" if session.base.by_duty else "have the board report its wheels"
    yield judge("odometry", session.base.calibrated, detail, fix)
