from procs.runtime.lockstep.runner import Lockstep
from protocol import messages as m
from protocol.clock import MILLISECOND
from protocol.messages import Battery, GridRequest
from protocol.node import Node


class Talker(Node):
    def start(self, now_ns):
        return [Battery(1.0), Battery(2.0)]


class Listener(Node):
    subscribes, deferrable, tick_ns = (Battery, GridRequest), (Battery,), 100 * MILLISECOND

    def __init__(self):
        super().__init__()
        self.calls = []

    def on_message(self, message, now_ns):
        self.calls.append(message)
        return ()

    def on_tick(self, now_ns):
        self.calls.append("tick")
        return ()


def test_a_deferrable_message_waits_for_the_tick_and_comes_before_it():
    with Lockstep({"uart": Talker(), "motor": (listener := Listener())}) as bus:
        bus.run(75 * MILLISECOND)
        assert listener.calls == []
        bus.run(25 * MILLISECOND)
        assert listener.calls == [Battery(1.0), Battery(2.0), "tick"]


def test_no_message_overtakes_one_that_waits():
    with Lockstep({"uart": Talker(), "motor": (listener := Listener())}) as bus:
        bus.send(GridRequest())
        assert listener.calls == [Battery(1.0), Battery(2.0), GridRequest()]


def test_what_waits_at_the_end_is_delivered():
    with Lockstep({"uart": Talker(), "motor": (listener := Listener())}):
        pass
    assert listener.calls == [Battery(1.0), Battery(2.0)]


def test_a_delayed_topic_comes_late_in_order_and_the_same_for_a_seed():
    def arrivals(seed):
        heard = []
        with Lockstep({}) as bus:
            bus.on_frame.append(lambda _, sent: heard.append((sent.body.volts, (bus.now_ns - sent.time_ns) / 1e9)))
            bus.delays.set(m.Battery, 0.1, 0.4, seed)
            for volts in range(20):
                bus.send(m.Battery(volts))
                bus.run(50_000_000)
            bus.run(500_000_000)
        return heard

    heard = arrivals(1)
    assert [volts for volts, _ in heard] == list(range(20)) and all(0.1 <= late <= 0.425 for _, late in heard)
    assert heard == arrivals(1) != arrivals(2)


def test_an_order_is_repeated_as_the_supervisor_repeats_it():
    copies = []
    with Lockstep({}) as bus:
        bus.on_frame.append(lambda _, sent: copies.append(sent.body))
        answer = bus.give(order := m.Order("a", m.Home()))
        bus.run(6_000_000_000)
    assert copies.count(order) > 30 and "no process answered" in answer.status.detail
