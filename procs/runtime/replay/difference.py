"""Says in words how a replayed message differs from the recorded one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from procs.runtime.replay.call_log import CallRecord, fingerprint, topic_of
from procs.runtime.replay.runner import Difference
from protocol.clock import SECOND
from protocol.recording import Recording, segments
from protocol.topics import BY_NAME, BY_TYPE

SHOWN_FIELDS = 5


def explain(difference: Difference, folder: Path, start_ns: int) -> str:
    process, life, time_ns, recorded, replayed, crash = difference
    where = f"{process} (life {life}), {(time_ns - start_ns) / SECOND:.3f} s into the run"
    if crash:
        return f"{where}: it now crashes with {crash}"
    if recorded is None:
        return f"{where}: it now puts out a message on {BY_TYPE[type(replayed)].name} that the run did not have"
    message = f"{topic_of(recorded)} message {recorded.number}"
    if replayed is None:
        return f"{where}: {message} is no longer put out"
    original = _look_up(recorded, folder)
    fields = [] if original is None else list(_changes(type(replayed).__name__, original, replayed))
    return "\n  ".join([f"{where}: {message} differs", *fields[:SHOWN_FIELDS]])


def _look_up(output: CallRecord, folder: Path) -> Any:
    """The tape has only its digest. The recording has the message, unless the recorder was down."""
    if segments(folder):
        for frame, envelope in Recording(folder).read([BY_NAME[topic_of(output)].type]):
            if envelope.sequence == output.number and fingerprint(frame) == output.data:
                return envelope.body
    return None


def _changes(path: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, msgspec.Struct) and type(old) is type(new):
        for name in old.__struct_fields__:
            yield from _changes(f"{path}.{name}", getattr(old, name), getattr(new, name))
    elif isinstance(old, np.ndarray):
        if old.shape != new.shape:
            yield f"{path}: shape {old.shape} in the run, {new.shape} now"
        elif changed := np.count_nonzero(~((old == new) | ((old != old) & (new != new)))):
            yield f"{path}: {changed} of {old.size} items differ"
    elif isinstance(old, tuple) and isinstance(new, tuple | list):
        if len(old) != len(new):
            yield f"{path}: {len(old)} items in the run, {len(new)} now"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from _changes(f"{path}[{index}]", *pair)
    elif old != new:
        yield f"{path}: {old} in the run, {new} now"
