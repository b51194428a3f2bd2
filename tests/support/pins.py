"""The real pin server and its guards, on a stand-in GPIO chip. Run as a module, it drives at half duty."""

import contextlib
import mmap
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT, PINS = Path(__file__).parents[2], 54
LEFT, RIGHT = (17, 27, 12), (23, 24, 13)
LOW_FOR_S = 0.04  # four periods of the PWM


class StandInChip:
    """`levels` has one byte for each pin. Processes that are given `environment` find this chip on the header."""

    def __init__(self, folder):
        self._folder = Path(folder)
        (self._folder / "levels").write_bytes(bytes(PINS))
        os.mkfifo(self._folder / "edges")
        with (self._folder / "levels").open("r+b") as file:
            self.levels = mmap.mmap(file.fileno(), PINS)
        path = os.pathsep.join([str(ROOT / "tests/support/fake_gpio"), str(ROOT), os.environ.get("PYTHONPATH", "")])
        self.environment = {"FAKE_GPIO": str(folder), "PYTHONPATH": path}

    def server(self):
        """The id of the pin server that last claimed the motors' pins."""
        return int((self._folder / f"claim-{LEFT[2]}").read_text().rpartition("-")[2])

    def is_driving(self):
        return any(self.levels[pin] for pin in LEFT + RIGHT)

    def turn(self, a, b, counts):
        """Queues the edges of an encoder that starts with both lines low. `counts` is a multiple of four."""
        cycle = [b, 1, a, 1, b, 0, a, 0] if counts > 0 else [a, 1, b, 1, a, 0, b, 0]
        with (self._folder / "edges").open("wb") as edges:
            edges.write(bytes(cycle * (abs(counts) // 4)))

    def until_driving(self, patience=60):
        deadline = time.monotonic() + patience
        while not self.levels[LEFT[2]]:
            assert time.monotonic() < deadline, "the pins were never driven"
            time.sleep(0.001)

    def seconds_until_low(self, since, patience=10):
        """When every motor pin was first seen low, to stay so for several periods; infinite if they never did."""
        low_at = None
        while time.monotonic() < since + patience:
            is_low, now = not self.is_driving(), time.monotonic()
            low_at = (low_at or now) if is_low else None
            if low_at and now - low_at > LOW_FOR_S:
                return low_at - since
            time.sleep(0.0005)
        return float("inf")

    def python(self, *words, **options):
        return subprocess.Popen([sys.executable, *words], env=os.environ | self.environment, text=True, **options)

    @contextlib.contextmanager
    def host(self, *overrides):
        """A process that drives forward until it is ended, and prints what the driver publishes."""
        with self.python("-m", "tests.support.pins", *overrides, stdout=subprocess.PIPE) as host:
            try:
                self.until_driving()
                yield host
            finally:
                host.kill()


def hit(chip, victim, number, delay=0.0):
    """Signals the `host` or the pin `server` at half duty. Gives the seconds until every pin is low."""
    with chip.host() as host:
        time.sleep(delay)
        pid = host.pid if victim == "host" else chip.server()
        since = time.monotonic()
        os.kill(pid, number)
        return chip.seconds_until_low(since)


def _drive(overrides):
    from bridges.devices.bases import build_base
    from procs.commissioning.device_session import DeviceSession
    from procs.commissioning.port_backends import RealPorts
    from protocol.config.loader import load_settings

    settings = load_settings("gpio", overrides)
    with DeviceSession(settings, RealPorts(), [build_base(settings)]) as session:

        def drive():
            # It does not start again after a fault, which would hide how the fault ended.
            if session.hub.links["base"].healthy and not session.hub.counts["base_losses"]:
                session.carry_out(session.base.apply_duties(0.5, 0.5, session.wires.now_ns))

        session.on_tick, session.on_message = drive, lambda message: print(message, flush=True)
        session.run(120)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        _drive(sys.argv[1:])
