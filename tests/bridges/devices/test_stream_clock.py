"""Times of bytes that are read late."""

import numpy as np
import pytest

from bridges.devices.transport.clock_sync import StreamClock
from protocol.clock import MILLISECOND, SECOND

BYTE_NS = 40_000


def stamp_errors_ms(true_byte_ns, busy_share, seconds=60):
    """A busy machine holds up the sender and the reader alike, by as much as 120 ms and many times running."""
    rng, clock = np.random.default_rng(0), StreamClock(BYTE_NS)
    errors, now_ns, sent = [], 0, 0
    while now_ns < seconds * SECOND:
        busy = now_ns > 8 * SECOND and now_ns % SECOND < busy_share * SECOND
        delay_ns = int(rng.uniform(30, 120) * MILLISECOND) if busy else int(rng.uniform(0, 2) * MILLISECOND)
        count = (now_ns + 10 * MILLISECOND) // true_byte_ns - sent
        sent, now_ns = sent + count, now_ns + 10 * MILLISECOND + delay_ns
        assert not clock.advance(count, now_ns)
        errors.append((clock.time_ns - sent * true_byte_ns) / MILLISECOND)
    return np.array(errors[len(errors) // 4 :])


@pytest.mark.parametrize("true_byte_ns", [39_000, 40_000, 41_000, 20_000, 60_000])
def test_stamps_follow_the_devices_own_clock_through_busy_spells(true_byte_ns):
    assert np.abs(stamp_errors_ms(true_byte_ns, busy_share=0.4)).max() < 8


def test_a_backlog_at_the_start_does_not_pass_for_the_rate():
    clock = StreamClock(BYTE_NS)
    for read in range(100):
        clock.advance(4096 if read < 12 else 250, read * 10 * MILLISECOND)
    assert clock.byte_ns == pytest.approx(BYTE_NS, rel=0.02)
