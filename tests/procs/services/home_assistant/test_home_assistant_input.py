"""Commands' payloads, the age of a command, and the password's file."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from procs.services.home_assistant.broker import read_password
from procs.services.home_assistant.link_delay import LinkDelay
from procs.services.home_assistant.requests import MqttRequest, parse_request
from procs.services.home_assistant.topics import MqttTopics
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.config.sections.home_assistant import PASSWORD_VARIABLE, HomeAssistant
from protocol.errors import InputError

TOPICS = MqttTopics(RunSpec("up", load_settings(), ""))
VALUES = st.recursive(st.none() | st.integers() | st.floats() | st.text() | st.just("go_to"), st.lists, max_leaves=4)
DOCUMENTS = VALUES | st.dictionaries(st.sampled_from(MqttRequest.__struct_fields__), VALUES)


@given(st.sampled_from(TOPICS.commands), st.binary() | DOCUMENTS.map(lambda each: json.dumps(each).encode()))
def test_any_payload_is_read_or_refused(topic, payload):
    try:
        assert isinstance(parse_request(TOPICS, topic, payload), MqttRequest)
    except InputError as error:
        assert str(error).startswith("not a command")


def test_a_word_reads_in_any_letter_case_and_no_rooms_is_not_the_whole_floor():
    assert parse_request(TOPICS, TOPICS.command, b" STOP\r\n") == MqttRequest("stop")
    for topic, payload in (TOPICS.cover_rooms, b"[]"), (TOPICS.command, b'{"command": "cover", "area": "hall"}'):
        with pytest.raises(InputError):
            parse_request(TOPICS, topic, payload)


def test_commands_are_trusted_only_while_echoes_have_been_coming_promptly():
    def echo(sent_s, now_s):
        delay.on_echo(str(sent_s * SECOND).encode(), now_s * SECOND)
        return delay.is_prompt(now_s * SECOND)

    delay = LinkDelay()
    assert not delay.is_prompt(SECOND) and not echo(99, 1)
    assert echo(1, 1) and echo(3, 4) and not delay.is_prompt(9 * SECOND)
    assert [echo(sent_s, 60) for sent_s in (5, 57, 59)] == [False] * 3  # what a stall held back, all at once
    assert [echo(61, 61), echo(63, 63)] == [False, True]


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", ""), ("utf-8-sig", " \r\n"), ("utf-16", "\r\n\r\n")])
def test_the_password_reads_the_same_however_its_file_was_saved(tmp_path, encoding, end):
    (tmp_path / "password").write_bytes(f"sécret word{end}".encode(encoding))
    assert read_password(HomeAssistant(username="robot", password_file=str(tmp_path / "password"))) == "sécret word"


def test_with_no_file_the_password_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "secret")
    assert read_password(HomeAssistant(username="robot")) == "secret"
