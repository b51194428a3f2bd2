"""The `recorder` process: writes the bus to the recording, and the fast processes' spools to the disk."""

from procs.runtime.live.process_context import ProcessContext
from procs.runtime.recorder import Recorder
from procs.services.recorder.spools import SpoolReader
from protocol.bus import QUEUE_LENGTH, Received, Subscriber, publishers_of
from protocol.clock import SECOND, now_ns
from protocol.config.run import RunSpec
from protocol.messages import Heartbeat
from protocol.topics import BY_TYPE

BATCH_S = 0.5  # between looks at the bus; waking for each message would cost more than recording it
WRITE_NS = 4 * SECOND  # between looks at the spools
RELEASE_BYTES = 2**15  # a few scans; the messages of a robot at rest gather for minutes before they are written


def main(spec: RunSpec) -> None:
    with ProcessContext(spec, "recorder") as context:

        def warn(text: str) -> None:
            context.say(text, warning=True)

        recorder, spools = Recorder(spec, warn), SpoolReader(spec, context.address.folder, warn)
        context.report = lambda: (recorder.counts, {"recording": recorder.recording})
        subscribers = _subscribe(context, spools.senders) if recorder.recording else []
        context.ready()
        try:
            _record(context, recorder, subscribers, spools)
        finally:
            recorder.close()


def _subscribe(context: ProcessContext, spooled: list[str]) -> list[Subscriber]:
    """Heartbeats are not a node's outputs, so they are in no spool."""
    unspooled = [name for name in publishers_of(context.address, BY_TYPE) if name not in spooled]
    return [context.subscribe(BY_TYPE, unspooled), context.subscribe([Heartbeat], spooled)]


def _record(context: ProcessContext, recorder: Recorder, subscribers: list[Subscriber], spools: SpoolReader) -> None:
    is_last, due_ns = False, 0
    batch: list[Received] = []
    while not is_last:
        context.wait(BATCH_S)
        if (is_last := context.stopping) and context.run_is_ending:
            spools.await_publishers()
        for subscriber in subscribers:
            batch += (news := subscriber.drain())
            while len(news) == QUEUE_LENGTH and len(batch) < 20 * QUEUE_LENGTH:
                batch += (news := subscriber.drain())
        if (started_ns := now_ns()) < due_ns and not is_last:
            continue

        for frame, envelope in sorted([*batch, *spools.new_frames()], key=lambda received: received[1].time_ns):
            recorder.add(frame, envelope)
            context.stats.count_input(started_ns - envelope.time_ns)
        if spools.unreleased_bytes >= RELEASE_BYTES or is_last:
            recorder.flush()
            spools.release_frames()
        spools.write_tapes(everything=is_last)
        context.stats.count_call("write", now_ns() - started_ns)
        batch, due_ns = [], started_ns + WRITE_NS - SECOND // 10
