"""The ring buffers between the fast processes and the recorder."""

import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from procs.runtime.replay.call_log import RecordKind, read_tape, tapes_of
from procs.runtime.replay.spooled_tape import SpooledTapeWriter, move_to_tape
from procs.runtime.spool import CALLS, CAPACITY_BYTES, Spool, spools_for
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec

CAPACITY = CAPACITY_BYTES[CALLS]


@given(st.lists(st.tuples(st.integers(0, CAPACITY * 2 // 3), st.booleans()), max_size=12))
def test_what_was_accepted_comes_out_in_order(steps):
    with tempfile.TemporaryDirectory() as scratch, spools_for(Path(scratch), ["motor"]):
        writer, reader = (Spool.open(Path(scratch), "motor", CALLS) for _ in range(2))
        waiting = b""
        for number, (size, is_read) in enumerate(steps):
            data = (bytes(range(number, 251)) * size)[:size] if size < 999 else bytes([number]) * size
            assert writer.append(data) == (len(waiting) + size <= CAPACITY)
            waiting += data * (len(waiting) + size <= CAPACITY)
            assert reader.read(reader.bookmark()[0]) == waiting
            if is_read:
                reader.set_bookmark(reader.end())
                waiting = b""
        writer.close()
        reader.close()


def test_a_tape_is_whole_after_kills_of_its_node_and_of_the_recorder(tmp_path):
    spec, warnings = RunSpec("up", load_settings("sim", ()), str(tmp_path)), []

    def spool():
        return Spool.open(tmp_path, "motor", CALLS)

    def tick(tape, numbers):
        for number in numbers:
            tape.add(RecordKind.TICK, number)
        tape.flush()

    with spools_for(tmp_path, ["motor"]):
        killed, recorders = SpooledTapeWriter(spec, "motor", warnings.append, spool()), spool()
        tick(killed, range(5))
        before = recorders.bookmark()
        move_to_tape(spec, "motor", recorders, warnings.append)
        recorders.set_bookmark(*before)  # as if it had died before it could note the move
        tick(killed, range(5, 9))
        second = SpooledTapeWriter(spec, "motor", warnings.append, spool())
        tick(second, [20])
        assert not warnings
        second.add(RecordKind.MESSAGE, 21, bytes(CAPACITY))
        tick(second, [22])
        tick(second, [23])
        second.close()
    first, last = ([(record.mark, record.number) for record in read_tape(tape)] for tape in tapes_of(tmp_path))
    assert first == [(RecordKind.TICK, number) for number in range(9)]
    assert last == [(RecordKind.TICK, 20), (RecordKind.LIMIT, 0)] and len(warnings) == 1
