import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from bridges.formats import maps
from bridges.formats.maps import OccupancyMap, check_saved_map, read_ros_map
from protocol.errors import InputError
from protocol.messages import MapNotes, Place, Zone

GREYS = np.array([[0, 254, 205], [254, 254, 0]], np.uint8)
CELLS = [[-1, -1, 1], [1, -1, 0]]
YAML = "image: map.pgm\nresolution: 0.05\norigin: [1.0, -2.0, 0.0]\nnegate: 0\nfree_thresh: 0.196\n"


def save(folder, text=YAML, image=None, name="map.pgm", encoding="utf-8"):
    (image or Image.fromarray(GREYS)).save(folder / name)
    (folder / "map.yaml").write_bytes(text.encode(encoding))
    return folder / "map.yaml"


@given(arrays(np.int8, st.tuples(st.integers(1, 9), st.integers(1, 9))), st.floats(-3, 3), st.floats(0.01, 0.5))
def test_a_saved_map_loads_with_the_same_cells(tmp_path, cells, angle, resolution):
    grid = OccupancyMap(cells, resolution, (7 * angle, -angle, angle))
    (tmp_path / "map.yaml").write_bytes(maps.map_yaml(grid))
    (tmp_path / "map.pgm").write_bytes(maps.map_pgm(grid))
    loaded = read_ros_map(tmp_path / "map.yaml")
    assert np.array_equal(loaded.cells, np.sign(cells)) and not loaded.warnings
    assert (*loaded.origin, loaded.resolution) == pytest.approx((*grid.origin, resolution), abs=1e-6)


def test_grey_205_stays_unknown_with_a_warning_when_the_threshold_would_free_it(tmp_path):
    loaded = read_ros_map(save(tmp_path, YAML.replace("0.196", "0.25")))
    assert loaded.cells.tolist() == CELLS
    assert "free_thresh 0.25" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("image", "lines"),
    [
        *((Image.fromarray(GREYS).convert(mode), "") for mode in ("L", "RGB", "RGBA", "LA", "P")),
        (Image.fromarray(GREYS.astype(np.uint16) * 257), ""),
        (Image.fromarray(255 - GREYS), "negate: true"),
        (Image.fromarray(255 - GREYS), "negate: 1\nfree_thresh: 0.25"),
        (Image.fromarray(np.array([[100, 0, 255], [0, 0, 100]], np.uint8)), "mode: raw"),
        (Image.fromarray(np.dstack([GREYS * (GREYS != 205), (GREYS != 205) * np.uint8(255)])), "mode: scale"),
    ],
)
def test_every_kind_of_png_gives_the_same_cells(tmp_path, image, lines):
    text = f"image: map.png\nresolution: 0.05\norigin: [0, 0, 0]\n{lines}"
    assert read_ros_map(save(tmp_path, text, image, "map.png")).cells.tolist() == CELLS


def test_a_text_pgm_with_comments_and_its_own_white_reads_the_same(tmp_path):
    path = save(tmp_path)
    (tmp_path / "map.pgm").write_bytes(b"P2\r\n# drawn by hand\r\n3 2\r\n15\r\n0 15 9\r\n15 15 0\r\n")
    assert read_ros_map(path).cells.tolist() == CELLS


def test_the_origins_yaw_turns_the_map_about_its_corner(tmp_path):
    loaded = read_ros_map(save(tmp_path, YAML.replace("0.0]", f"{math.pi / 2}]")))
    assert loaded.centres(loaded.occupied) == pytest.approx(np.array([(0.975, -1.875), (0.925, -1.975)]))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((YAML, encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        (YAML.replace("\n", "\r\n"), "utf-8"),
        (YAML.replace("\n", "\r").replace(": ", ":\t"), "utf-8"),
        (YAML.upper(), "utf-8"),
        (YAML.replace("map.pgm", r"C:\maps\map.pgm"), "utf-8"),
        (YAML.replace("map.pgm", "/home/somebody/map.pgm").replace("0.0]", "-nan]"), "utf-8"),
        ("---\n" + YAML.replace("[1.0, -2.0, 0.0]", "\n- 1\n- '-2'\n- 0").replace("0.05", "5e-2 # m"), "utf-8"),
    ],
)
def test_the_yaml_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    loaded = read_ros_map(save(tmp_path, text, encoding=encoding))
    assert (loaded.cells.tolist(), loaded.resolution, loaded.origin) == (CELLS, 0.05, (1, -2, 0))


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "not a ROS map"),
        (YAML.replace("resolution", "resolutoin"), "no resolution"),
        (YAML.replace("0.05", "0,05"), "resolution is '0,05'"),
        (YAML.replace("0.05", ".inf"), "resolution is"),
        (YAML.replace("0.0]", "90]"), "radians"),
        (YAML.replace("map.pgm", "other.pgm"), "other.pgm"),
        (YAML.replace("map.pgm", "map.yaml"), "not a PGM or PNG"),
        (YAML + "negate: 1", "line 6: negate is given twice"),
        (YAML + "mode: [", "line 6"),
        (YAML + "mode: binary", "trinary"),
        (YAML + "occupied_thresh: 0.1", "free_thresh"),
        ("origin: " + "[" * 30_000, "nested deeper"),
        (YAML + "#" * 70_000, "64 kB"),
        (ALIAS_BOMB + YAML.replace("map.pgm", "*a40"), "image must be a single value"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_yaml_is_refused_by_name(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_ros_map(save(tmp_path, text))


@pytest.mark.parametrize(
    ("data", "complaint"),
    [(b"P5 9000 9000 255 ", "limit"), (b"P5 999999 999999 255 ", "limit"), (b"P5 30 30 255 abc", "damaged")],
)
def test_a_huge_or_cut_image_is_refused(tmp_path, data, complaint):
    path = save(tmp_path)
    (tmp_path / "map.pgm").write_bytes(data)
    with pytest.raises(InputError, match=complaint):
        read_ros_map(path)


@given(st.integers(0, len(YAML)), st.text("[]{}:,-&*!|>'\"\n \\0.eE\0é", max_size=5))
def test_a_damaged_yaml_loads_or_is_refused_and_never_crashes(tmp_path, place, noise):
    path = save(tmp_path, YAML[:place] + noise + YAML[place:])
    try:
        assert read_ros_map(path).cells.shape == (2, 3)
    except InputError as error:
        assert str(tmp_path) in str(error)


def test_the_picture_shows_the_track_where_it_went():
    cells = np.full((40, 100), -1, np.int8)
    cells[:, 0] = 1
    png = maps.map_png(OccupancyMap(cells, 0.05, (10, 10, 0)), np.array([(11, 11.5), (14, 11.5)]))
    pixels = np.asarray(Image.open(io.BytesIO(png)))[:-48]
    (wall_rows, wall_columns), (rows, columns) = (np.nonzero(pixels[..., 0] == red) for red in (0x1D, 0x2E))
    metre = np.ptp(wall_rows) / 2
    assert (wall_rows.max() - rows.mean()) / metre == pytest.approx(1.5, abs=0.03)
    assert (columns.mean() - wall_columns.min()) / metre == pytest.approx(2.5, abs=0.05)


def test_the_picture_has_room_for_a_track_that_leaves_the_map():
    png = maps.map_png(OccupancyMap(np.full((10, 10), -1, np.int8), 0.1), np.array([(-6, -3), (0.5, 0.5), (5, 4)]))
    pixels = np.asarray(Image.open(io.BytesIO(png)))[:-48]
    for start_or_end in (0x12, 0xB7, 0x6A), (0xF0, 0x44, 0x38):
        assert (pixels == start_or_end).all(axis=2).any()


@given(st.lists(st.tuples(st.integers(-(10**18), 4 * 10**18), st.floats(-500, 500), st.floats(-3.1, 3.1)), max_size=5))
def test_a_trajectory_keeps_every_nanosecond(tmp_path, rows):
    times, poses = [row[0] for row in rows], np.array([(x, -x, theta) for _, x, theta in rows]).reshape(-1, 3)
    (tmp_path / "a.tum").write_bytes(maps.tum_lines(times, poses))
    read_times, read_poses = maps.read_tum(tmp_path / "a.tum")
    assert read_times.tolist() == times and read_poses == pytest.approx(poses, abs=1e-5)


def test_notes_are_found_from_the_folder_and_from_the_yaml(tmp_path):
    notes = MapNotes((Zone("stairs", ((0, 0), (1, 0), (1, 1))),), (Place("<b>küche", 1.0, 2.0),))
    assert maps.load_notes(tmp_path) == MapNotes()
    (tmp_path / maps.NOTES_FILE).write_bytes(maps.notes_json(notes).decode().encode("utf-16"))
    assert maps.load_notes(tmp_path) == maps.load_notes(tmp_path / "map.yaml") == notes


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{"version": 4}', "version is 4"),
        ('{"zone": []}', "unknown key 'zone'"),
        ('{"zones": [{"name": "a", "corners": []}]}', "corners"),
        ('{"zones": ' + "[" * 100_000, "nested"),
        ('{\n"zones": [],\n}', "line 3: .*trailing comma"),
    ],
    ids=range(5),
)
def test_bad_notes_are_refused_before_a_run_could_ignore_a_zone(tmp_path, text, complaint):
    (tmp_path / maps.NOTES_FILE).write_text(text)
    with pytest.raises(InputError, match=complaint):
        check_saved_map(str(save(tmp_path)))


def test_a_folder_of_map_files_stands_for_its_yaml(tmp_path):
    with pytest.raises(InputError, match="no map.yaml"):
        check_saved_map(str(tmp_path))
    assert str(save(tmp_path)) == check_saved_map(str(tmp_path))


def test_a_damaged_journal_is_not_passed_over_in_silence(tmp_path):
    save(tmp_path)
    (tmp_path / "mapper.journal").write_bytes(bytes(100))
    with pytest.raises(InputError, match="mapper.journal: empty or damaged"):
        check_saved_map(str(tmp_path))
