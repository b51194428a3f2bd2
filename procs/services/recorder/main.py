"""The `recorder` process."""

from config.run import RunSpec
from procs.runtime.live.process_context import ProcessContext
from procs.runtime.parked import ParkedFilter
from procs.runtime.recorder import Recorder
from protocol.bus import QUEUE_LENGTH, Received
from protocol.clock import now_ns
from protocol.topics import BY_TYPE

# Waking for each message would cost more than recording it.
BATCH_S = 0.5


def main(spec: RunSpec) -> None:
    with ProcessContext(spec, "recorder") as member:
        recorder = Recorder(spec, lambda text: member.say(text, warning=True))
        member.report = lambda: (recorder.counts, {"recording": recorder.recording})
        subscriber = member.subscribe(BY_TYPE if recorder.recording else ())
        parked = ParkedFilter()
        batch: list[Received] = []
        member.ready()
        try:
            while True:
                last_round = member.stopping
                member.wait(0 if len(batch) >= QUEUE_LENGTH else BATCH_S)
                batch = sorted(subscriber.drain(), key=lambda received: received[1].time_ns)
                started_ns = now_ns()
                for frame, envelope in batch:
                    if parked.passes(envelope):
                        recorder.add(frame, envelope)
                    else:
                        member.counts["left_out_parked"] += 1
                    member.vitals.count_input(started_ns - envelope.time_ns)
                member.vitals.count_call("write", now_ns() - started_ns)
                if last_round:
                    return
        finally:
            recorder.close()
