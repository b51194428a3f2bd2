"""Makes a lockstep run leave what a live one does."""

import contextlib
from collections.abc import Iterator

from config.run import RunSpec
from procs.recorder.recorder import Recorder
from procs.runners.disk import RoomForTheMap
from procs.runners.lockstep import Lockstep
from procs.runners.taping import Taper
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
                lockstep.tapers[name] = Taper(spec, name, node, warn)
                stack.callback(lockstep.tapers[name].close)
        stack.enter_context(lockstep)
        stack.callback(RoomForTheMap(spec.path).close)
        yield lockstep
