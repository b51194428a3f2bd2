"""The `uart` node on the GPIO, PCA9685, OpenCR, Roomba and Waveshare bases, and what is special to each."""

import math
import sys
from ctypes import memmove
from types import SimpleNamespace

import pytest
from pytest import approx

from bridges.devices.bases import build_base, pca9685_wire, roomba, roomba_wire, stop_wheels, waveshare_wire
from bridges.devices.bases.roomba_wire import OiMode
from bridges.sim.emulators.pca9685 import Pca9685Chip
from bridges.sim.world import Material, World
from procs.commissioning.device_session import DeviceSession
from procs.commissioning.port_backends import RealPorts
from protocol import messages as m
from protocol.clock import MILLISECOND
from protocol.config.loader import load_settings
from protocol.errors import TandemError
from tests.support.devices import devices, drive, warnings
from tests.support.robots import GPIO_ENCODERS, MORE_PROFILES, WAVE_ROVER
from tests.support.simulated import simulate

PERFECT = [f"sim.{name}=0" for name in ("slip", "wheel_scale_error", "wheel_difference", "track_error")]


def base(*robot, **options):
    return devices(*robot, *PERFECT, only=["uart"], **options)


def alone(sim, seconds):
    """The board runs on with no host."""
    for _ in range(round(seconds * 40)):
        sim.rig.advance(sim.robot.now_ns + 25 * MILLISECOND)


def request(sim, seconds, stopped=False, **wants):
    for _ in range(round(2 * seconds)):
        sim.bus.send(m.BaseRequest(**wants), "planner")
        sim.bus.send(m.MotorStatus(stopped=stopped), "motor")
        drive(sim, 0.5)


@pytest.mark.parametrize("robot", [GPIO_ENCODERS, ("turtlebot3",), ("roomba",), ("waveshare",)], ids=str)
@pytest.mark.parametrize("wiring", [(), ("base.reverse_left=true", "base.swap_sides=true")], ids=["plain", "crossed"])
def test_the_robot_moves_as_told_and_its_wheels_say_so(robot, wiring):
    with base(*robot, *wiring) as sim:
        sim.run(1)
        drive(sim, 4, forward=0.15, turn=0.3)
        assert sim.robot.wheel_travel == approx((0.58, 0, 1.16), rel=0.06)
        drive(sim, 0.6)
        drive(sim, 1, turn=-1)
        drive(sim, 1)
        wheels = sim.latest(m.WheelState)
        assert (wheels.x, wheels.y, wheels.theta) == approx(sim.true_pose, abs=0.03) and not warnings(sim)


@pytest.mark.parametrize("robot", [*zip(MORE_PROFILES), WAVE_ROVER], ids=str)
def test_without_its_host_each_board_stops_by_itself_or_at_the_stop_bytes(robot):
    with base(*robot) as sim:
        sim.run(3)
        drive(sim, 1, forward=0.2)
        alone(sim, 1.5)
        assert any(sim.robot.velocity) == (robot[0] in ("jetbot", "donkeycar", "roomba"))
        if robot[0] == "roomba":
            sim.rig.emulators["base"].receive(roomba_wire.drive_wheels(200, 200)[:2], sim.robot.now_ns)
        sim.rig.emulators["base"].receive(sim.bus.nodes["uart"].ports[0].farewell, sim.robot.now_ns)
        alone(sim, 1.2)
        assert not any(sim.robot.velocity)


def test_a_car_waits_for_its_esc_to_arm_and_backs_through_the_brake():
    with base("donkeycar") as sim:
        drive(sim, 1.9, forward=0.25)
        assert sim.robot.wheel_travel[0] == 0
        drive(sim, 1, forward=0.25)
        assert sim.robot.velocity[0] > 0.2
        drive(sim, 1, forward=-0.25, turn=0.4)
        assert sim.robot.velocity[0] < -0.2 and sim.robot.velocity[2] > 0.3
    with base("donkeycar", "pca9685.reverse_pause=0") as sim:
        drive(sim, 3, forward=0.25)
        drive(sim, 1, forward=-0.25)
        assert sim.robot.velocity[0] == 0


def test_the_pca9685_is_driven_and_stopped_through_smbus2(tmp_path, monkeypatch):
    smbus2, chip = pytest.importorskip("smbus2"), Pca9685Chip()

    def transfer(*messages):
        for message in messages:
            assert message.addr == 0x60
            if message.flags:
                memmove(message.buf, chip.read(message.len), message.len)
            else:
                chip.write(bytes(message))

    monkeypatch.setattr(smbus2, "SMBus", lambda _: SimpleNamespace(i2c_rdwr=transfer, close=lambda: None))
    settings = load_settings("jetbot", [f"base.port={tmp_path / 'i2c'}"])
    with DeviceSession(settings, RealPorts(), [build_base(settings)]) as session:
        session.settle()
        session.carry_out(session.base.drive(m.Velocity(0.25), session.wires.now_ns))
        assert [chip.duty(channel) for channel in (8, 9, 10, 1, 0)] == approx([0.5, 0, 1, 0.5, 0], abs=0.001)
        assert chip.registers[pca9685_wire.PRESCALE] == 3
        stop_wheels(settings)
        assert not any(map(chip.duty, range(16)))
    monkeypatch.setitem(sys.modules, "smbus2", None)
    with pytest.raises(TandemError, match=r"tandemnav\[i2c\]"):
        stop_wheels(settings)


def test_an_opencr_on_usb_power_alone_says_so():
    with base("turtlebot3") as sim:
        sim.rig.emulators["base"].motors_powered = False
        drive(sim, 1, forward=0.1)
        assert "power switch" in sim.latest(m.BaseHealth).fault
        sim.rig.emulators["base"].motors_powered = True
        drive(sim, 1, forward=0.1)
        assert sim.robot.velocity[0] == approx(0.1, abs=0.01)


def test_a_waffle_under_the_burgers_profile_is_pointed_out():
    with base("turtlebot3", "emulation.base_track=0.287") as sim:
        sim.run(1)
        assert "base.track = 0.287" in warnings(sim)


def test_a_waveshare_rover_is_given_its_short_timeout_again_after_a_reset():
    with base(*WAVE_ROVER) as sim:
        sim.rig.emulators["base"].reboot(0)
        drive(sim, 3, forward=0.2)
        assert sim.robot.velocity[0] > 0.1 and "uncalibrated" in warnings(sim)
        alone(sim, 0.9)
        assert not any(sim.robot.velocity)


def test_the_emulated_waveshare_never_times_out_a_twist():
    with devices("waveshare", only=["sensors"]) as sim:
        sim.rig.emulators["base"].receive(waveshare_wire.encode(13, X=0.1, Z=0), 0)
        alone(sim, 5)
        assert sim.robot.velocity[0] > 0.05


@pytest.mark.parametrize("offset", ["false", "true"])
def test_a_roomba_reports_a_cliff_and_can_back_away_from_it(offset):
    world = World.room(5, 4).box(2.3, 0, 3, 4, Material.DROP)
    with base("roomba", f"emulation.roomba_mode_offset={offset}", world=world) as sim:
        drive(sim, 2.5, forward=0.2)
        assert sim.latest(m.Hazards).cliffs and sim.robot.falls == 0
        drive(sim, 1, forward=-0.15)
        assert not sim.latest(m.Hazards).cliffs and sim.rig.emulators["base"].mode is OiMode.SAFE
        sim.robot.lifted = True
        drive(sim, 0.1)
        assert sim.latest(m.Hazards).lifted


def test_a_roombas_brushes_run_only_while_asked_for_and_not_under_a_stop():
    with base("roomba") as sim:
        board = sim.rig.emulators["base"]
        request(sim, 1, brushes=True)
        assert board.brushes == 7
        request(sim, 0.5, stopped=True, brushes=True)
        assert board.brushes == 0
        request(sim, 0.5, brushes=True)
        drive(sim, 2)
        assert board.brushes == 0


def test_a_roomba_docks_charges_stays_awake_and_leaves_again():
    with base("roomba", "emulation.battery_charge=0.14") as sim:
        board = sim.rig.emulators["base"]
        drive(sim, 2, forward=-0.15)
        assert sim.latest(m.Battery).low
        request(sim, 1, dock=True)
        request(sim, 1, stopped=True, dock=True)
        assert abs(sim.robot.velocity[0]) < 0.001 and not board.seeking
        request(sim, 6, dock=True)
        assert sim.latest(m.Battery).charging and board.mode is OiMode.PASSIVE
        sim.bus.send(m.LidarDemand(False), "motor")
        for _ in range(2200):
            sim.bus.advance_to(sim.bus.now_ns + 200 * MILLISECOND)
        assert sim.latest(m.Battery).charge > roomba.RECHARGED and not sim.latest(m.Battery).low
        assert not sim.bus.nodes["uart"].counts["base_losses"]
        drive(sim, 2, forward=-0.15)
        assert sim.true_pose[0] < -0.2 and board.mode is OiMode.SAFE and not sim.latest(m.Battery).charging
    assert board.mode is OiMode.PASSIVE


def test_a_sleeping_roomba_is_woken():
    with base("roomba") as sim:
        sim.rig.emulators["base"].reset(0)
        sim.rig.emulators["base"].asleep = True
        drive(sim, 3, forward=0.2)
        assert sim.robot.velocity[0] > 0.1


def test_a_roomba_sent_towards_an_open_stairwell_does_not_fall():
    world = World.room(4, 3).box(2.4, 0, 3.2, 3, Material.DROP)
    with simulate(world, "roomba", start=(1.2, 1.5, math.radians(25))) as sim:
        sim.run(4)
        assert sim.order(m.Drive("forward", duration=10)).state is m.OrderState.FAILED
        assert sim.robot.falls == 0 and sim.robot.pose[0] > 2.1
