"""Request bodies, the port and the token's file."""

import json
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from procs.services.dashboard import listener
from procs.services.dashboard import schemas as shapes
from procs.services.dashboard.replies import Refusal
from procs.services.dashboard.request_parsing import parse_body
from procs.services.dashboard.token import load_token
from protocol import messages as m
from protocol.config.loader import load_settings
from protocol.config.sections.dashboard import Dashboard
from protocol.errors import InputError

KINDS = [m.Drive, shapes.Goal, m.Zone, m.Place, shapes.PatrolRequest, shapes.FollowRequest, shapes.RoomSplit]
FIELDS = st.sampled_from(sorted({field for kind in KINDS for field in kind.__struct_fields__}))
VALUES = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=6)
BODIES = st.binary() | st.dictionaries(FIELDS, VALUES).map(lambda fields: json.dumps(fields).encode())


@given(st.sampled_from(KINDS), BODIES, st.dictionaries(FIELDS, st.text(), max_size=2))
def test_any_body_is_read_or_refused_with_a_field(kind, data, query):
    try:
        assert isinstance(parse_body(kind, data, query), kind)
    except Refusal as refusal:
        assert refusal.status == 400 and refusal.field


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_body_reads_the_same_however_its_file_was_saved(encoding):
    data = '{"name": "Küche",\r\n "x": 1, "y": 2}\r\n'.encode(encoding)
    assert parse_body(m.Place, data, {}) == m.Place("Küche", 1.0, 2.0)


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as other_robot:
        yield other_robot.getsockname()[1]


def test_a_second_robot_gets_another_port_than_the_default(taken, tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "DEFAULT_PORT", taken)
    with listener.listen(Dashboard(port=taken), tmp_path / "url") as second:
        host, port = second.getsockname()
        assert host == "127.0.0.1" and port != taken
        assert listener.url_of(second) == f"http://127.0.0.1:{port}/"


def test_a_chosen_port_that_is_taken_is_an_error(taken, tmp_path):
    with pytest.raises(InputError, match=f"dashboard.port: {taken} is in use"):
        listener.listen(Dashboard(port=taken), tmp_path / "url")


@pytest.mark.parametrize(
    ("override", "problem"), [("dashboard.host=robot", "IP address"), ('dashboard.names=["robot"]', "set host too")]
)
def test_bad_settings_are_refused(override, problem):
    with pytest.raises(InputError, match=problem):
        load_settings("sim", [override])


def test_the_token_is_private_lasting_and_one_for_each_robot(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    path, token = tmp_path / "tandemnav/rover.token", load_token("rover")
    assert len(token) >= 24 and path.stat().st_mode & 0o777 == 0o600
    assert load_token("rover") == token != load_token("other")
    path.write_text(f"{token}\r\n", encoding="utf-16")
    assert load_token("rover") == token
    path.write_text("")
    assert load_token("rover") not in ("", token)
    path.write_text("1234")
    with pytest.raises(InputError, match="rover.token"):
        load_token("rover")
