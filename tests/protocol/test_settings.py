"""Robot files and `--set`."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.config.loader import load_settings, profile_names
from protocol.config.run import RunSpec, SimSpec, load_run
from protocol.errors import InputError

ROBOT = 'version = 1\nprofile = "turbopi"  # à moi\n\n[lidar]\nmodel = "ld19"\nyaw_deg = 180\n'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("robot") / "mine.toml"

    def load(content, *overrides):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(str(path), overrides)

    return load


@pytest.mark.parametrize("name", profile_names())
def test_a_run_keeps_the_settings_of_every_profile(name, tmp_path):
    spec = RunSpec("up", load_settings(name), str(tmp_path), sim=SimSpec("office", (1.0, 2.0, 3.0), 7))
    spec.save()
    assert load_run(tmp_path) == spec


def test_the_file_overrides_its_profile_and_set_overrides_both(load):
    settings = load(ROBOT, "lidar.yaw_deg=90", "base.port=/dev/my board")
    assert (settings.body.chassis, settings.lidar.model) == ("mecanum", "ld19")
    assert (settings.lidar.yaw_deg, settings.base.port) == (90, "/dev/my board")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_an_editor_saved_it(load, encoding, newline):
    assert load(ROBOT.upper().replace("\n", newline).encode(encoding)) == load(ROBOT)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("[lidar]\nmodle = 'c1'", "did you mean lidar.model"),
        ("[lidar]\nmodel = 'c2'", "lidar.model is 'c2'"),
        ("[body]\nradius = -1", "body.radius"),
        ("[body]\nradius = nan", "body.radius"),
        ("[body]\nradius = 1\nRADIUS = 1", "body.radius is given twice"),
        ("[body]\npolygon = [[1, 1], [2, 1], [2, 2]]", "polygon must surround"),
        ("[lidar]\n\nport = /dev/ttyUSB0", "line 3"),
        ("version = 2", "version is 2"),
        ("# nothing\n", "holds no settings"),
        ("profile = 'unicycle'", "unknown profile"),
        pytest.param("a = " + "[" * 50_000, "nested deeper", id="nested"),
        pytest.param("#" * 300_000, "larger than", id="huge"),
    ],
)
def test_a_bad_file_names_its_fault(load, content, named):
    with pytest.raises(InputError, match="mine.toml") as refusal:
        load(content)
    assert named in str(refusal.value)


@given(st.integers(0, len(ROBOT)), st.integers(0, 8), st.binary(max_size=8))
def test_a_damaged_file_loads_or_is_refused(load, place, length, noise):
    data = ROBOT.encode()
    with contextlib.suppress(InputError):
        assert load(data[:place] + noise + data[place + length :]).body.radius > 0


@given(st.sampled_from(["body.radius", "body.polygon", "lidar.model", "lidar.upside_down", "sim.walkers"]), st.text())
def test_any_override_loads_or_is_refused_by_name(key, value):
    try:
        assert load_settings("sim", [f"{key}={value}"]).body.footprint.inner_radius > 0
    except InputError as refusal:
        assert key.split(".")[0] in str(refusal)
