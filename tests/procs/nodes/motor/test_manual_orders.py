"""Drive, move, turn and teleoperation, judged by the simulator's truth."""

import math

import pytest

from bridges.sim.world import Material, World
from protocol.geometry import between
from protocol.messages import Drive, MotorStatus, Move, Order, OrderState, OrderStatus, Resume, Stop, Teleop, Turn
from tests.support.driving import driving, follow, path, repeat, seconds_until, stands

DONE, FAILED = OrderState.DONE, OrderState.FAILED


def room():
    return World.room(4, 3).box(3.2, 2.3, 3.6, 2.7)


def carry_out(sim, command):
    """The answer, and the true forward, left and turn."""
    pose, heading = sim.robot.pose, sim.robot.heading
    answer = sim.order(command)
    return answer, (*between(pose, sim.robot.pose)[:2], sim.robot.heading - heading)


@pytest.mark.parametrize("robot", ["sim", "turbopi", "car"])
def test_moves_are_within_two_centimetres(robot):
    with driving(room(), robot) as sim:
        for distance in (0.8, -0.3, 0.04):
            answer, (forward, left, _) = carry_out(sim, Move(distance))
            assert answer.state is DONE
            assert math.hypot(forward - distance, left) < 0.02


@pytest.mark.parametrize("robot", ["sim", "turbopi"])
def test_turns_are_within_two_degrees(robot):
    with driving(room(), robot) as sim:
        for degrees in (90, -5, -370):
            answer, (_, _, turn) = carry_out(sim, Turn(math.radians(degrees)))
            assert answer.state is DONE
            assert math.degrees(turn) == pytest.approx(degrees, abs=2)


def sense(value, least):
    return 0 if abs(value) < least else math.copysign(1, value)


STRAIGHTS = {"forward": (1, 0, 0), "backward": (-1, 0, 0), "stop": (0, 0, 0)}
SPINS = {"left": (0, 0, 1), "right": (0, 0, -1)}
ARCS = {"forward_left": (1, 0, 1), "forward_right": (1, 0, -1), "backward_left": (-1, 0, -1)}
SLIDES = {
    "strafe_left": (0, 1, 0),
    "strafe_right": (0, -1, 0),
    "forward_left": (1, 1, 0),
    "forward_right": (1, -1, 0),
    "backward_left": (-1, 1, 0),
    "backward_right": (-1, -1, 0),
}


@pytest.mark.parametrize(
    "robot, senses",
    [("sim", STRAIGHTS | SPINS | ARCS), ("turbopi", STRAIGHTS | SPINS | SLIDES), ("car", ARCS | {"left": (1, 0, 1)})],
)
def test_drive_does_each_action_and_reports_what_was_measured(robot, senses):
    with driving(room(), robot) as sim:
        for action, expected in senses.items():
            answer, (forward, left, turn) = carry_out(sim, Drive(action, 0.15, 0.9))
            assert answer.state is DONE
            assert (sense(forward, 0.07), sense(left, 0.07), sense(turn, 0.08)) == expected, action
            measured = [answer.result[key] for key in ("forward", "left", "turn")]
            assert measured == pytest.approx([forward, left, turn], abs=0.02)


def test_the_result_has_the_clear_distance_and_the_battery():
    with driving(room(), "turbopi") as sim:
        result = sim.order(Drive("forward")).result
        assert result["clear_ahead"] == pytest.approx(4 - sim.robot.pose[0] - 0.095, abs=0.04)
        assert result["battery"] == pytest.approx(8.1, abs=0.2)


@pytest.mark.parametrize(
    "robot, command, words",
    [("sim", Drive("strafe_left"), "mecanum"), ("car", Turn(1.0), "on the spot"), ("esp-car", Move(-1.0), "reverse")],
)
def test_what_the_chassis_cannot_do_is_refused(robot, command, words):
    with driving(room(), robot) as sim:
        answer = sim.order(command)
        assert answer.state is FAILED and words in answer.detail


@pytest.mark.parametrize("robot, front", [("sim", 0.12), ("turbopi", 0.095), ("car", 0.2)])
def test_five_centimetres_from_a_wall_forward_is_refused_and_reverse_allowed(robot, front):
    with driving(room(), robot, start=(4 - front - 0.05, 1.0, 0.0)) as sim:
        answer, moved = carry_out(sim, Drive("forward"))
        assert (answer.state, answer.detail) == (FAILED, "something is in the way ahead")
        assert abs(moved[0]) < 0.002
        answer, moved = carry_out(sim, Drive("backward"))
        assert answer.state is DONE and moved[0] < -0.1


def test_an_order_that_meets_a_low_obstacle_fails_as_stuck():
    with driving(room().box(1.5, 1.0, 1.7, 2.0, Material.LOW)) as sim:
        answer = sim.order(Move(1.0))
        assert answer.state is FAILED and "stuck" in answer.detail
        assert answer.result["forward"] == pytest.approx(sim.true_pose[0], abs=0.03)


def test_the_wheels_stop_when_manual_orders_stop_arriving_at_speed():
    with driving(room()) as sim:
        for number in range(12):
            sim.bus.send(Order(f"key-{number}", Teleop(forward=1.0)))
            sim.run(0.1)
        assert sim.robot.velocity[0] > 0.3 and sim.latest(MotorStatus).manual
        assert seconds_until(sim, lambda: stands(sim)) <= 0.25
        sim.run(1)
        assert sim.robot.velocity == (0, 0, 0)


def test_stop_acts_at_once_ends_the_order_and_latches_until_resume():
    with driving(room()) as sim:
        sim.bus.send(Order("long", Move(2.0)))
        sim.run(1)
        sim.bus.send(Order("halt", Stop()))
        assert stands(sim)
        assert [status.state for status in sim.seen[OrderStatus] if status.id == "long"][-1] is FAILED
        route = path(sim.true_pose[:2], (1.0, 0))
        repeat(sim, route, 1)
        assert stands(sim) and sim.latest(MotorStatus).stopped
        assert sim.order(Drive("forward")).state is FAILED
        assert sim.order(Resume()).state is DONE
        sim.bus.send(Order("halt", Stop()))  # a late copy
        follow(sim, route)


def test_a_repeated_order_is_carried_out_once():
    with driving(room()) as sim:
        repeat(sim, Order("once", Move(0.2)), 5)
        assert sim.true_pose[0] == pytest.approx(0.2, abs=0.02)
        assert sim.seen[OrderStatus][-1].state is DONE
