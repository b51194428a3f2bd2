from procs.runtime.lockstep.runner import Lockstep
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
