"""The `player` process of `replay --rate`."""

from pathlib import Path

from procs.runtime.live.process_context import ProcessContext
from procs.runtime.live.supervisor_channel import ShutdownEvent
from protocol import messages as m
from protocol.bus import Subscriber
from protocol.clock import SECOND, now_ns
from protocol.config.run import RunSpec
from protocol.grid import GridMirror
from protocol.recording import Recording
from protocol.topics import BY_TYPE

PLAYED = [kind for kind in BY_TYPE if kind is not m.GridRequest]


def main(spec: RunSpec, source: str, rate: float) -> None:
    recording, mirror = Recording(Path(source)), GridMirror()
    first_ns, last_ns = _span(recording)
    with ProcessContext(spec, "player") as context:
        requests = context.subscribe([m.GridRequest])
        context.facts = {"rate": rate, "position": 0.0, "length": (last_ns - first_ns) / SECOND}
        context.ready()
        began_ns = now_ns()
        for frame, envelope in recording.read(PLAYED):
            due_ns = began_ns + (min(envelope.time_ns, last_ns) - first_ns) / rate
            while not context.stopping:
                _serve_viewers(context, requests, mirror)
                if (wait_s := (due_ns - now_ns()) / SECOND) <= 0:
                    break
                context.wait(wait_s)
            if context.stopping:
                return
            context.publisher.publish_frame(frame, type(envelope.body))
            context.facts["position"] = max(0.0, (envelope.time_ns - first_ns) / SECOND)
            if isinstance(envelope.body, m.GridUpdate):
                mirror.apply(envelope.body)
        context.tell(ShutdownEvent("the recording has been played", exit_status=0))
        while not context.stopping:
            context.wait(0.1)


def _span(recording: Recording) -> tuple[int, int]:
    first_ns = next((envelope.time_ns for _, envelope in recording.read()), 0)
    for file in reversed(recording.files):
        if times := [envelope.time_ns for _, envelope in Recording(file).read()]:
            return first_ns, max(times)
    return first_ns, first_ns


def _serve_viewers(context: ProcessContext, requests: Subscriber, mirror: GridMirror) -> None:
    context.beat()
    if requests.drain() and mirror.in_step:
        whole = m.GridUpdate(mirror.revision, True, mirror.resolution, mirror.column, mirror.row, mirror.cells)
        context.publisher.publish(whole)
