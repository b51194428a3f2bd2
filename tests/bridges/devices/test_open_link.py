"""The open link's lines, at both ends."""

import binascii
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.devices.open_link import codec as link
from bridges.firmware.open_link.lines import MAX_LINE, Splitter, checksum, frame
from bridges.firmware.open_link.link import CLOCK_MASK, TIMEOUT_MS, Link
from tests.support.shared import ROOT


def milli(low=-99_999, high=99_999):
    return st.integers(low, high).map(lambda number: number / 1000)


stamps = st.integers(0, CLOCK_MASK)
words = st.from_regex(r"[a-z0-9:,-]{1,12}( [a-z]{1,12}){0,5}", fullmatch=True)
travels = st.sampled_from([1, 2, 4]).flatmap(lambda count: st.tuples(*[milli(0, 65_535)] * count))
distances = st.lists(milli(1, 9_999) | st.just(math.inf), min_size=1, max_size=link.MAX_RANGES).map(tuple)
lines = st.one_of(
    st.builds(link.TwistCommand, milli(), milli(), milli()),
    st.builds(link.Steer, milli(), milli()),
    st.builds(link.BoardMove, st.integers(0, 255), milli(), milli()),
    st.builds(link.Wheels, stamps, travels),
    st.builds(link.Heading, stamps, milli()),
    st.builds(link.Ranges, stamps, milli(-3142, 3142), milli(-3142, 3142), distances),
    st.builds(link.Supply, milli(0)),
    st.builds(link.Identity, words),
    st.builds(link.Fault, words),
)
fields = st.lists(st.integers() | st.from_regex(r"[!#%-)+-~]{1,6}", fullmatch=True), max_size=6)
kinds = st.sampled_from("VSMWHRBIEZ")


def sealed(body):
    return b"$" + body + b"*" + checksum(body) + b"\n"


def test_the_examples_of_the_manual_are_real_lines():
    examples = re.findall(r"\$1 [A-Z] [^`*]*\*[0-9A-F]{4}", (ROOT / "docs/open-link.md").read_text())
    decoded = link.Decoder().feed("".join(f"{example}\n" for example in examples).encode())
    assert [link.encode(line).decode().strip() for line in decoded] == examples
    assert {type(line) for line in decoded} == set(link.Line.__args__)


@given(st.binary(max_size=130))
def test_the_checksum_is_crc_16_ccitt_false(body):
    assert checksum(body) == b"%04X" % binascii.crc_hqx(body, 0xFFFF)


@given(st.lists(lines, max_size=8), st.integers(1, 200), st.sampled_from([b"\n", b"\r\n"]))
def test_lines_survive_any_chunking(sent, size, ending):
    stream, decoder = b"".join(map(link.encode, sent)).replace(b"\n", ending), link.Decoder()
    assert [line for at in range(0, len(stream), size) for line in decoder.feed(stream[at : at + size])] == sent
    assert not decoder.counts


@given(lines)
def test_a_line_is_printable_and_fits_the_microbits_ring(line):
    assert re.fullmatch(rb"[ -~]{1,%d}\n" % MAX_LINE, link.encode(line))


@given(st.text())
def test_any_text_arrives_as_one_printable_line(text):
    (line,) = link.Decoder().feed(link.encode(link.Fault(text)))
    assert line.text.isprintable() and line.text.isascii()


@given(st.binary(max_size=600), lines)
def test_the_first_line_after_noise_is_read(noise, line):
    decoder = link.Decoder()
    decoder.feed(noise)
    assert decoder.feed(link.encode(line)) == [line]


@given(lines, st.data())
def test_a_changed_or_lost_byte_never_gives_another_line(line, data):
    sound, decoder = link.encode(line), link.Decoder()
    at = data.draw(st.integers(0, len(sound) - 2))
    decoded = decoder.feed(sound[:at] + data.draw(st.binary(max_size=1)) + sound[at + 1 :])
    assert decoded == [line] or (decoded == [] and decoder.counts["link_damaged_lines"] > 0)


@given(st.lists(st.binary(min_size=100, max_size=300), max_size=6))
def test_a_stream_with_no_line_feed_does_not_pile_up(chunks):
    splitter = Splitter()
    for chunk in chunks:
        splitter.feed(chunk.replace(b"\n", b""))
        assert len(splitter.pending) <= MAX_LINE


@given(kinds, fields)
def test_a_sound_line_of_any_content_is_read_or_counted(kind, values):
    decoder = link.Decoder()
    assert len(decoder.feed(frame(kind, *values))) + decoder.counts.total() == 1


@pytest.mark.parametrize(
    ("body", "count"),
    [
        (b"2 W 5 0 0", "other_version"),
        (b"1 Z 5", "unknown"),
        (b"1 W 5 1 2 3", "malformed"),
        (b"1 H 5 nan", "malformed"),
        (b"1 B 2000000000", "malformed"),
        (b"", "malformed"),
    ],
)
def test_what_is_dropped_is_counted_by_its_reason(body, count):
    decoder = link.Decoder()
    assert (decoder.feed(sealed(body)), decoder.counts) == ([], {f"link_{count}_lines": 1})


def test_ranges_tell_nothing_in_reach_from_no_reading():
    (line,) = link.Decoder().feed(frame("R", 5, 0, 100, 0, -1))
    assert line.ranges[0] == math.inf and math.isnan(line.ranges[1])


@given(milli(0, 10**7), milli(-32_000, 32_000))
def test_wheel_travel_wraps_either_way(start, step):
    stream = b"".join(link.encode(link.Wheels(0, (metres,))) for metres in (start, start + step))
    before, after = link.Decoder().feed(stream)
    assert link.wheel_step(before.travel[0], after.travel[0]) == pytest.approx(step, abs=1e-6)


@given(stamps | st.just(CLOCK_MASK - 100), st.binary(max_size=50))
def test_the_board_drops_a_command_that_is_not_repeated_even_across_its_clocks_wrap(start, noise):
    board = Link("test", len)
    board.poll(start, link.encode(link.TwistCommand(0.2, 0.0, -0.5)))
    board.poll((start + TIMEOUT_MS - 1) & CLOCK_MASK, noise + sealed(b"2 V 1 1 1") + sealed(b"1 V 1 1"))
    assert board.command == (b"V", [200, 0, -500])
    board.poll((start + TIMEOUT_MS) & CLOCK_MASK, b"")
    assert board.command is None


@given(kinds, fields)
def test_the_board_takes_only_whole_commands_in_range(kind, values):
    board = Link("test", len)
    board.poll(0, frame(kind, *values))
    if board.command:
        assert len(values) == {"V": 3, "S": 2, "M": 3}[kind] and max(map(abs, board.command[1])) < 100_000
