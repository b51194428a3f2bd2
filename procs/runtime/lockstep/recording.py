"""Makes a lockstep run leave what a live one does."""

import contextlib
from collections.abc import Iterator

from procs.runtime.disk import DiskReservation
from procs.runtime.lockstep.runner import Lockstep
from procs.runtime.recorder import Recorder
from procs.runtime.replay.call_logger import CallLogger
from protocol.config.run import RunSpec
from protocol.node import Notice


@contextlib.contextmanager
def recorded(lockstep: Lockstep, spec: RunSpec) -> Iterator[Lockstep]:
    """Use it in place of `with lockstep`. It adds the recording and the tapes to the run folder."""

    def warn(text: str) -> None:
        lockstep.notify("recorder", Notice(text, warning=True))

    with contextlib.ExitStack() as stack:
        if spec.settings.supervisor.record:
            recorder = stack.enter_context(contextlib.closing(Recorder(spec, warn)))
            lockstep.record = recorder.add
            for name, node in lockstep.nodes.items():
                lockstep.tapers[name] = CallLogger(spec, name, node, warn)
                stack.callback(lockstep.tapers[name].close)
        stack.enter_context(lockstep)
        stack.callback(DiskReservation(spec.path).close)
        yield lockstep
