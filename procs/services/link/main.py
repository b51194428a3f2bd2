"""The `link` process, on the robot or, given the robot's address, on the laptop."""

import contextlib
import secrets
import shlex
import time
from pathlib import Path

import msgspec

from bridges.formats.maps import NOTES_FILE
from procs.runtime.live.process_context import ProcessContext
from procs.runtime.live.supervisor_channel import ShutdownEvent
from procs.services.link.bridge import Bridge
from procs.services.link.keys import key_path, read_keys, read_or_make_keys
from procs.services.link.wire import LINK_VERSION, LaptopWire, Packet, RobotWire
from protocol.codec import MAX_MESSAGE_BYTES
from protocol.config.run import RunSpec
from protocol.files import write_atomically

# What the laptop sends back at the end, so that the robot's run folder is whole. The least needed comes last.
RESULTS = ("map.yaml", "map.pgm", "map.png", "trajectory.tum", "live.tum", NOTES_FILE, "mapper.journal")
FAREWELL_S = 125.0
# A large packet holds the pings up, so the link may seem down while the files cross it.
FAREWELL_SILENCE_S = 10.0


def main(spec: RunSpec, robot: str = "", key: str = "", run_id: str = "") -> None:
    with ProcessContext(spec, "link") as context:
        if robot:
            with contextlib.closing(LaptopWire(robot, read_keys(Path(key)), context.counts)) as wire:
                _Laptop(spec, Bridge(context, wire, run_id, route=[])).run()
            return
        settings = spec.settings.supervisor
        path = key_path(settings.link_key)
        with contextlib.closing(RobotWire(settings.link, read_or_make_keys(path), context.counts)) as listener:
            _Robot(spec, Bridge(context, listener, _run_id(context, settings.link, path), route=None)).run()


def _run_id(context: ProcessContext, address: str, key: Path) -> str:
    """It outlives a restart of this process, but not the run."""
    file = context.address.folder / "link.id"
    if not file.exists():
        write_atomically(file, secrets.token_hex(6).encode(), durable=False)
        command = f"tandemnav join {address.replace('0.0.0.0', 'THIS_HOST')} --key {shlex.quote(key.name)}"
        context.say(f"waiting for the laptop: copy {key} to it, and there run `{command}`", warning=True)
    return file.read_text()


class _Side:
    def __init__(self, spec: RunSpec, bridge: Bridge) -> None:
        self.spec, self.bridge, self.context = spec, bridge, bridge.member
        self.settled = False  # the files have crossed
        self._was_up = False

    def run(self) -> None:
        self.context.report = lambda: ({}, {"connected": self.bridge.is_up})
        self.context.ready()
        while not self.context.stopping:
            self._step()
            if self._was_up != self.bridge.is_up:
                self._was_up = self.bridge.is_up
                self.context.counts["losses"] += not self._was_up
                self.context.say("connected" if self._was_up else "lost the other host; waiting", not self._was_up)
        self.context.attend()
        if self.context.run_is_ending and self.context.started:
            self.say_farewell()

    def hear(self, route: list[bytes], packet: Packet) -> None:
        raise NotImplementedError

    def say_farewell(self) -> None:
        raise NotImplementedError

    def settle(self) -> None:
        began = up_at = time.monotonic()
        while not self.settled and (now := time.monotonic()) < min(began + FAREWELL_S, up_at + FAREWELL_SILENCE_S):
            self._step()
            up_at = now if self.bridge.is_up else up_at

    def _step(self) -> None:
        for route, packet in self.bridge.step():
            self.hear(route, packet)


class _Robot(_Side):
    def hear(self, route: list[bytes], packet: Packet) -> None:
        if packet.run_id != self.bridge.run_id or packet.version != LINK_VERSION:
            self.bridge.wire.send(route, Packet(LINK_VERSION, self.bridge.run_id, spec=msgspec.json.encode(self.spec)))
        elif packet.results is not None:
            for name in RESULTS:
                if name in packet.results:
                    self._keep(name, packet.results[name])
            self.settled = True
            self.bridge.wire.send(route, Packet(LINK_VERSION, self.bridge.run_id, has_results=True))

    def say_farewell(self) -> None:
        self.settled = False
        if self.bridge.is_up:
            self.bridge.ending = True
            self.settle()
            time.sleep(0.1)  # for the receipt to leave
        if not self.settled:
            self.context.say("the laptop is out of reach, so the newest map is only in its run folder", warning=True)

    def _keep(self, name: str, data: bytes) -> None:
        try:
            write_atomically(self.spec.path / name, data)
        except OSError as error:
            self.context.say(f"cannot write {name} here ({error.strerror}); the laptop has it", warning=True)


class _Laptop(_Side):
    def hear(self, route: list[bytes], packet: Packet) -> None:
        if packet.run_id != self.bridge.run_id:
            self.context.tell(ShutdownEvent("the robot has begun another run; `join` it again"))
        elif packet.ending:
            self.context.tell(ShutdownEvent("the robot's run has ended", exit_status=0))
        self.settled |= packet.has_results

    def say_farewell(self) -> None:
        if self.bridge.is_up:
            files, room = {}, MAX_MESSAGE_BYTES
            for path in (self.spec.path / name for name in RESULTS):
                if path.is_file() and (room := room - path.stat().st_size) > 0:
                    files[path.name] = path.read_bytes()
            self.bridge.send(results=files)
            self.settle()
