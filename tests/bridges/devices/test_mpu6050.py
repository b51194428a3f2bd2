"""The MPU-6050: its registers, and a heading that does not drift with its bias."""

import math

import pytest
from pytest import approx

from bridges.devices.imus import mpu6050
from bridges.devices.imus.rest_bias import RestBias
from protocol.clock import MILLISECOND
from protocol.messages import ImuState
from tests.support.devices import devices, drive, tap, warnings

ROBOT = "arduino", "imu.model=mpu6050", "lidar.model=none"


def heading_error_deg(sim, motion):
    first, before = sim.seen[ImuState][-1], sim.robot.heading
    motion()
    last = sim.seen[ImuState][-1]
    assert last.healthy and last.epoch == first.epoch
    return abs(math.degrees(last.heading - first.heading - (sim.robot.heading - before)))


@pytest.mark.parametrize(("yaw", "gyro_range", "deg_s"), [("17 07", 0x08, 90), ("FF 7D", 0x00, -1)])
def test_vectors(yaw, gyro_range, deg_s):
    reading = mpu6050.decode(bytes(12) + bytes.fromhex(yaw), gyro_range)
    assert math.degrees(reading.rates[2]) == approx(deg_s)


def test_the_emulator_obeys_adafruits_start():
    with devices(*ROBOT, only=["uart"]) as sim:
        chip = sim.rig.emulators["imu"]
        assert chip.transfer(b"\x3b", 14) == bytes(14)
        for write in ("6B 80", "68 38", "1A 00", "1B 08", "1C 00", "6B 01"):
            chip.transfer(bytes.fromhex(write), 0)
        drive(sim, 4, turn=1.0)
        rate = int.from_bytes(chip.transfer(b"\x47", 2), signed=True) / 65.5
        assert rate == approx(math.degrees(sim.robot.velocity[2]), abs=4.5) and rate > 45


@pytest.mark.parametrize("face_up", [True, False])
def test_the_bias_is_learned_at_rest_and_a_slow_turn_is_not_taken_for_it(face_up):
    with devices(*ROBOT) as sim:
        sim.rig.emulators["imu"].face_up = face_up
        sim.run(3)
        assert heading_error_deg(sim, lambda: sim.run(20)) < 0.7  # the bias alone would give 60
        assert heading_error_deg(sim, lambda: (drive(sim, 15, 0.02, turn=0.03), sim.run(2))) < 2
        assert heading_error_deg(sim, lambda: (drive(sim, 3, turn=-1.2), sim.run(2))) < 4


def test_after_a_dip_in_its_supply_it_is_set_up_again_in_a_new_epoch():
    with devices(*ROBOT) as sim:
        sim.run(2)
        epoch = sim.seen[ImuState][-1].epoch
        sim.rig.emulators["imu"].reset()
        sim.run(1)
        assert sim.seen[ImuState][-1].epoch != epoch and sim.bus.nodes["sensors"].counts["imu_resets"] == 1
        assert heading_error_deg(sim, lambda: (drive(sim, 2, turn=1.0), sim.run(2))) < 3


def test_with_no_chip_the_robot_goes_on_and_says_so():
    with devices(*ROBOT) as sim:
        tap(sim.rig, "imu").tamper = lambda data: b"\xff" * len(data)
        sim.run(11)
        assert "going on without it" in warnings(sim) and "/dev/i2c-1" in warnings(sim) and not sim.seen[ImuState]


def test_a_hands_tremor_teaches_nothing_and_a_wrong_bias_is_replaced():
    rest = RestBias()
    rates = [0.2 * math.sin(step) for step in range(100)], [0.1] * 10, [0.05] * 120
    biases = []
    for part in rates:
        for rate in part:
            rest.add(rate, MILLISECOND)
        biases.append(rest.bias)
    assert biases == [None, approx(0.1), approx(0.05)]
