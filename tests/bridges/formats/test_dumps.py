"""CSV and text dumps, and raw serial captures."""

import functools
import gzip
import math
import random

import numpy as np
import pytest

from bridges.formats.logs import LogOptions, open_log
from bridges.formats.maps import read_ros_map
from protocol.errors import InputError
from tests.support.cheap_logs import Drive, course_of, run_map, scans_of, scored
from tests.support.devices import OFF_CENTRE, devices, tap, wall_errors
from tests.support.logs import drive, ranges_at

DEGREES = np.arange(0.25, 360, 2.0)  # clockwise, as a lidar counts
TURNS = 12


@functools.cache
def millimetres(turn, degrees=tuple(DEGREES)):
    return (
        np.rint(1000 * np.nan_to_num(ranges_at(drive()[turn][1], -np.radians(degrees)), posinf=0)).astype(int).tolist()
    )


def by_sample(header, row):
    """`row` takes the seconds, the degrees and the millimetres."""
    rows = (
        row(1.7e9 + (turn + angle / 360) / 8, angle, distance)
        for turn in range(TURNS)
        for angle, distance in zip(DEGREES.tolist(), millimetres(turn), strict=True)
    )
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def by_turn(header, row):
    rows = (row(1.7e9 + turn / 8, millimetres(turn, tuple(DEGREES - 0.25))) for turn in range(TURNS))
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def joined(values, separator=","):
    return separator.join(map(str, values))


PLAIN = by_sample("Angle,Distance", lambda t, a, d: f"{a},{d}")
FORMS = {
    "header": PLAIN,
    "no header": by_sample("", lambda t, a, d: f"{d} {a}"),
    "rplidar's example": by_sample("", lambda t, a, d: f"{a < 1}\t{15 if d else 0}\t{a}\t{d}.0"),
    "tuples": by_sample("{'model': 24}\nGood", lambda t, a, d: f"({int(a) % 47}, {a}, {d})"),
    "labelled": by_sample(
        "SLAMTEC LIDAR S/N: 0A1B", lambda t, a, d: f"{'S' * (a < 1):2} theta: {a} Dist: {d:08.2f} Q: 47"
    ),
    "commented header": by_sample(
        "#RPLIDAR SCAN DATA\n#COUNT=180\n#Angule Distance Quality", lambda t, a, d: f"{a} {d} 188"
    ),
    "named units": by_sample("range (cm),angle_rad", lambda t, a, d: f"{d / 10},{math.radians(a):.5f}"),
    "units on values": by_sample("", lambda t, a, d: f"{a}°, {d / 10} cm"),
    "spreadsheet": by_sample(
        "Scan;;\n\nNr;Winkel;Abstand", lambda t, a, d: f"{int(t * 8) % 99};{a};{d / 1000}".replace(".", ",")
    ),
    "quoted thousands": by_sample('"angle","distance"', lambda t, a, d: f'"{a}","{d:,}.0"'),
    "hundredths": by_sample("", lambda t, a, d: f"{round(100 * a)},{d},200"),
    "timed": by_sample("timestamp,quality,angle,distance", lambda t, a, d: f"{t:.4f},15,{a},{d}"),
    "timed in ms": by_sample("", lambda t, a, d: f"{round((t - 1.7e9) * 1000) + 5000},{a},{d}"),
    "timed by the clock": by_sample("", lambda t, a, d: f"12:00:{t - 1.7e9:06.3f} -> {a} {d}"),
    "timed lists of tuples": by_turn(
        "", lambda t, ds: f"{t}, {[(15, a, d) for a, d in zip(DEGREES.tolist(), ds, strict=True)]}"
    ),
    "turns": by_turn("", lambda t, ds: joined(ds) + ","),
    "turns as lists": by_turn("", lambda t, ds: str(ds)),
    "timed turns": by_turn("", lambda t, ds: joined([t, *ds], " ")),
    "timed turns under angles": by_turn(joined(["time", *range(0, 360, 2)]), lambda t, ds: joined([t, *ds])),
    "timed rostopic": by_turn(
        joined(["%time", "field.header.frame_id", "field.angle_min", "field.angle_increment"])
        + "".join(f",field.{name}{beam}" for name in ("ranges", "intensities") for beam in range(180)),
        lambda t, ds: joined([int(t * 1e9), "laser", 0.0, -math.radians(2), *(d / 1000 for d in ds), *[47.0] * 180]),
    ),
}


def opened(folder, content, **options):
    (path := folder / "dump.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_log(path, LogOptions(**options))


def assert_shows_the_drive(log, metres=0.03):
    scans = list(log.readings())
    assert len(scans) == TURNS and log.warnings == []
    for scan, (_, pose) in zip(scans, drive(), strict=False):
        assert len(scan.ranges) == len(DEGREES)
        assert np.quantile(np.abs(scan.ranges - ranges_at(pose, scan.angles.astype(float))), 0.8) < metres
    return scans


@pytest.mark.parametrize("form", FORMS)
def test_columns_and_units_are_found(tmp_path, form):
    scans = assert_shows_the_drive(opened(tmp_path, FORMS[form]))
    assert np.diff([scan.time_ns for scan in scans]) == pytest.approx(1e9 / (8 if "timed" in form else 7), rel=0.01)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").upper().encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\r\n").replace(",", ", ") + "Stopping.\n",
    ],
)
def test_a_dump_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert_shows_the_drive(opened(tmp_path, saved(PLAIN)))


@pytest.mark.parametrize(
    ("text", "option", "given"),
    [
        (by_sample("", lambda t, a, d: f"{a},{d},{d * 7 % 1000}"), "--columns", {"columns": ("angle", "distance")}),
        (by_sample("", lambda t, a, d: f"{a},{d // 5}"), "--range-unit", {"range_unit": "mm"}),
        (by_turn("", lambda t, ds: joined(ds[:60])), "--fov", {"field_of_view": math.pi}),
    ],
    ids=["columns", "unit", "view"],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(tmp_path, text, option, given):
    with pytest.raises(InputError, match=f"dump.txt.*{option}"):
        opened(tmp_path, text)
    assert len(list(opened(tmp_path, text, **given).readings())) == TURNS


def test_bad_lines_are_skipped_and_named(tmp_path):
    lines = PLAIN.splitlines()
    lines[40], lines[500] = "12.5,3,4", "7"
    log = opened(tmp_path, "\n".join(lines))
    assert len(list(log.readings())) == TURNS and "2 bad or cut-off lines: lines 41, 501" in log.warnings[0]


@pytest.mark.parametrize("form", ["header", "timed turns", "timed lists of tuples", "spreadsheet"])
def test_a_damaged_dump_gives_scans_or_one_clear_error(tmp_path, form):
    rng = random.Random(form)
    for _ in range(8):
        text = list(FORMS[form][: rng.randrange(100, 12_000)])
        for _ in range(rng.choice([3, 300])):
            text[rng.randrange(len(text))] = rng.choice(["", "\n", ",", '"', "-", "e99", "nan", "inf", "\0", ":"])
        try:
            scans = list(opened(tmp_path, "".join(text)).readings())
        except InputError as error:
            assert "dump.txt" in str(error)
        else:
            assert scans and all(np.isfinite(scan.angles).all() for scan in scans)


def test_a_csv_of_angles_and_distances_is_mapped(tmp_path):
    plan = Drive(clockwise=True, hz=7.0, seconds=15)
    world, course = course_of(plan)
    truth, lines = [], ["Angle,Distance"]
    for pose, _, ranges in scans_of(plan, world, course):
        truth.append(pose)
        lines += [
            f"{angle},{1000 * each:.2f}" for angle, each in enumerate(np.roll(ranges[::-1], 1)) if each < math.inf
        ]
    (tmp_path / "scan.csv").write_text("\n".join(lines))
    outcome = scored(run_map(tmp_path / "scan.csv", tmp_path / "run"), world, np.array(truth))
    assert outcome.is_right and outcome.warnings == [] and "swept clockwise" in outcome.said


@pytest.mark.parametrize("model", ["c1", "ld19", "x4"])
def test_a_serial_capture_from_mid_stream_is_mapped(tmp_path, model):
    with devices("arduino", f"lidar.model={model}", only=["sensors"]) as sim:
        said = bytearray()
        tap(sim.rig, "lidar").tamper = lambda data: said.extend(data) or data
        sim.run(4)
    (tmp_path / "lidar.bin").write_bytes(said[1001:])
    outcome = run_map(tmp_path / "lidar.bin", tmp_path / "run")
    saved = read_ros_map(tmp_path / "run/map.yaml")
    assert f"capture of a lidar {model}" in outcome.said and outcome.warnings == []
    assert saved.occupied.sum() > 150 and wall_errors(saved.centres(saved.occupied), OFF_CENTRE).max() < 0.1
    assert "no whole turn of a lidar xv11" in run_map(tmp_path / "lidar.bin", tmp_path / "b", "--lidar", "xv11").said


def test_a_single_turn_with_many_silent_beams_is_a_map(tmp_path):
    rng = random.Random(0)
    rows = (f"{angle},{each * (rng.random() > 0.4)}" for angle, each in zip(DEGREES, millimetres(0), strict=True))
    (tmp_path / "scan.csv").write_text("\n".join(rows))
    assert run_map(tmp_path / "scan.csv", tmp_path / "run").status == 0
    assert read_ros_map(tmp_path / "run/map.yaml").occupied.sum() > 60
