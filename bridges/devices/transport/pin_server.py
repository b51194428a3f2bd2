"""The process that holds the motors' pins: it makes their PWM, counts the encoders and reads the switches.

Its standard input is a socket to the driver. Every pin goes low when a command is not renewed, when that socket closes,
and on any signal that can be caught. If this process is killed or frozen, `PinClient` does that in its place.
"""

import contextlib
import json
import os
import select
import signal
import socket
import sys
import time
from typing import Any

from bridges.devices.transport import pin_wire as wire
from bridges.devices.transport.framing import LineSplitter
from bridges.devices.transport.gpio_chip import SERVER_NAME, claim_low, load_gpiod, open_chip
from protocol.clock import SECOND, now_ns
from protocol.ports import PinPlan

EDGE_QUEUE = 1024  # the most that the kernel keeps: a quarter of a second at 4000 edges a second


class _Inputs:
    """The encoders and the switches. All are pulled up."""

    def __init__(self, chip: Any, plan: PinPlan, name: str) -> None:
        gpiod = load_gpiod()
        self._plan, self._high, self._rising = plan, gpiod.line.Value.ACTIVE, gpiod.EdgeEvent.Type.RISING_EDGE
        plain = {"direction": gpiod.line.Direction.INPUT, "bias": gpiod.line.Bias.PULL_UP}
        self._switches = plan.switches and chip.request_lines({plan.switches: gpiod.LineSettings(**plain)}, name)
        counted = gpiod.LineSettings(**plain, edge_detection=gpiod.line.Edge.BOTH)
        self._edges = plan.encoders and chip.request_lines({plan.encoders: counted}, name, EDGE_QUEUE)
        levels = self._levels(self._edges, plan.encoders) or [False] * 4
        self._counters = wire.Quadrature(*levels[:2]), wire.Quadrature(*levels[2:])
        self._sequence = self._overflowed = 0

    def read(self) -> wire.PinReport:
        if self._edges and self._edges.wait_edge_events(0):
            for event in self._edges.read_edge_events(EDGE_QUEUE):
                wheel, line = divmod(self._plan.encoders.index(event.line_offset), 2)
                self._counters[wheel].edge(line == 0, event.event_type == self._rising)
                self._overflowed += max(event.global_seqno - self._sequence - 1, 0)
                self._sequence = event.global_seqno
        left, right = self._counters
        levels = sum(level << bit for bit, level in enumerate(self._levels(self._switches, self._plan.switches)))
        return wire.PinReport(left.count, right.count, left.lost + right.lost + self._overflowed, levels)

    def _levels(self, request: Any, pins: tuple[int, ...]) -> list[bool]:
        return [value == self._high for value in request.get_values(pins)] if pins else []


class _Outputs:
    def __init__(self, chip: Any, plan: PinPlan, name: str) -> None:
        self._pins, self._request = plan.outputs, claim_low(chip, plan.outputs, name)
        value = load_gpiod().line.Value
        self._values = value.INACTIVE, value.ACTIVE
        self._levels = [False] * len(plan.outputs)

    def pulse(self, duties: list[float], start_ns: int, period_ns: int) -> None:
        """The high part of one PWM period. It returns when the last pin that is not fully on has fallen."""
        for fall in sorted({0.0, *(duty for duty in duties if duty < 1)}):
            if (wait_ns := start_ns + fall * period_ns - now_ns()) > 0:
                time.sleep(wait_ns / SECOND)
            if (levels := [duty > fall for duty in duties]) != self._levels:
                self._set(levels)

    def lower(self) -> None:
        self._set([False] * len(self._pins))

    def _set(self, levels: list[bool]) -> None:
        self._levels = levels
        self._request.set_values({pin: self._values[level] for pin, level in zip(self._pins, levels, strict=True)})


def serve(link: socket.socket, plan: PinPlan, outputs: _Outputs, inputs: _Inputs) -> None:
    """Returns when the driver has gone."""
    lines, still = LineSplitter(), [0.0] * len(plan.outputs)
    duties, burst_end_ns, report_ns, levels = still, 0, 0, 0
    while True:
        # One period of PWM, unless the last command has run out.
        start_ns = now_ns()
        duties = duties if start_ns < burst_end_ns else still
        period_ns = round(SECOND / plan.pwm_hz) if any(duties) else wire.REPORT_NS
        outputs.pulse(duties, start_ns, period_ns)

        # Count and report in the low part, where the time taken adds nothing to the duty.
        report = inputs.read()
        if start_ns >= report_ns or report.levels != levels:
            report_ns, levels = start_ns + wire.REPORT_NS - period_ns // 2, report.levels
            with contextlib.suppress(BlockingIOError):
                link.send(wire.encode_report(report))

        # Take commands for the rest of the period. One that starts the motors begins a new period at once.
        was_driving = any(duties)
        while select.select([link], [], [], max(start_ns + period_ns - now_ns(), 0) / SECOND)[0]:
            if not (data := link.recv(4096)):
                return
            for line in lines.feed(data):
                duties, burst_end_ns = wire.decode_duties(line, len(still)), now_ns() + wire.BURST_NS
            if any(duties) != was_driving:
                break


def main(path: str, plan: PinPlan) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda *_: sys.exit())
    link, name = socket.socket(fileno=0), SERVER_NAME.format(pid=os.getpid())
    link.setblocking(False)
    with open_chip(path) as chip, contextlib.suppress(ConnectionError):
        outputs = _Outputs(chip, plan, name)
        try:
            serve(link, plan, outputs, _Inputs(chip, plan, name))
        finally:
            outputs.lower()


if __name__ == "__main__":
    *groups, pwm_hz = json.loads(sys.argv[2])
    main(sys.argv[1], PinPlan(tuple(groups[0]), tuple(groups[1]), tuple(groups[2]), pwm_hz))
