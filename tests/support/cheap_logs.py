"""Bags of a drive through a simulated home, with the faults of cheap lidars and their drivers, and their scoring."""

import contextlib
import io
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from bridges.formats.maps import read_ros_map, read_tum
from bridges.sim.emulators.carrier import tour
from bridges.sim.worlds import choose_start, load_world
from procs.cli.main import main
from protocol.clock import to_ns
from protocol.footprint import Footprint
from protocol.geometry import IDENTITY, between, compose, transform_points
from tests.support.courses import Course, Scanner, record
from tests.support.logs import EPOCH_NS, BagDraft
from tests.support.mapping import surface_of

NEVER = math.inf


@dataclass(frozen=True)
class Drive:
    """A clean drive by default. Times are seconds from the first scan."""

    world: str = "flat"
    seed: int = 0
    seconds: float = 22.0
    speed: float = 0.4
    turn_rate: float = 1.3
    hz: float = 5.0
    beams: int = 360
    range_max: float = 8.0
    odometry: str = "wheels"  # or "imu", or "none"
    clockwise: bool = False  # the bag lists its beams counter-clockwise all the same
    seam: float = 0.0  # the share of the list that lies before the beam where the sweep begins
    stated_share: float = 1.0  # the stated time between beams over the true one
    delay: float = 0.0  # of the odometry's stamps
    first_scan: str = "whole"  # or "partial", or "garbled"
    hands_until: float = 0.0
    rider: tuple[float, float, float] | None = None  # bearing and width in degrees, and range
    cut_share: float = 0.0  # of the scans, which have only a few beams or garbled ones
    spike_at: float = NEVER
    reset_at: float = NEVER
    gap_at: float = NEVER  # two seconds of scans are missing
    mirrored: bool = False
    yaw: float = 0.0  # the lidar's true one; the bag says 0


def course_of(drive):
    """A tour of the world with finite acceleration."""
    world = load_world(drive.world)
    start = choose_start(world, Footprint(0.15))
    course = Course(*start, speed=drive.speed, turn_rate=drive.turn_rate).wait(0.4 + drive.hands_until)
    course.through(*tour(world, start)[4::4].tolist())
    times = np.arange(0, min(course.rows[-1][0], drive.seconds), 0.04)
    course.rows = np.column_stack([times, uniform_filter1d(course.at(times), 7, axis=0)])
    return world, course


def scans_of(drive, world, course):
    """The true pose, the stamp of the first beam in seconds, and the ranges from −180° up, for each scan."""
    rng, turn = np.random.default_rng(drive.seed), math.tau * drive.seam
    scanner = Scanner(drive.beams, hz=drive.hz, range_max=drive.range_max, sweep=-1 if drive.clockwise else 1)
    lidar = Course(0, 0)
    lidar.rows = course.rows + (0, 0, 0, drive.yaw + turn)
    degrees = np.arange(drive.beams) * 360 / drive.beams - 180
    for index, (_, [scan]) in enumerate(record(world, lidar, scanner, wheels=False, seed=drive.seed)):
        seconds, ranges = index / drive.hz, scan.ranges
        ranges = np.roll(ranges[::-1], 1) if drive.clockwise else ranges
        ranges = np.roll(ranges, round(drive.seam * drive.beams))
        if drive.rider:
            bearing, width, reach = drive.rider
            hidden = np.abs((degrees - bearing - rng.normal(0, width / 20) + 180) % 360 - 180) < width / 2
            ranges[hidden] = np.minimum(ranges[hidden], rng.normal(reach * rng.normal(1, 0.04), 0.005, hidden.sum()))
        if seconds < drive.hands_until:
            covered = np.sin(np.radians(2 * degrees) + drive.seed) < 0.7 + 0.15 * (drive.seed % 3)
            ranges[covered] = rng.normal(0.16 + 0.03 * np.sin(np.radians(degrees[covered]) + seconds), 0.005)
        damage = drive.first_scan if index == 0 else "whole"
        if rng.random() < drive.cut_share or 0 <= seconds - drive.spike_at < 1 / drive.hz:
            damage = rng.choice(["partial", "garbled"])
        if damage == "partial":
            ranges[rng.integers(5, drive.beams // 4) :] = 0.0
        elif damage == "garbled":
            ranges = rng.uniform(0.2, drive.range_max, drive.beams)
        if not 0 <= seconds - drive.gap_at < 2:
            ended = scan.time_ns / 1e9
            yield (
                course.at([ended])[0],
                ended + scan.offsets.min(),
                np.roll(ranges[::-1], 1) if drive.mirrored else ranges,
            )


def write_bag(drive, folder):
    """Returns the bag, the world and each scan's true pose in it."""
    (world, course), bag, truth = course_of(drive), BagDraft("bag"), []
    bearings = np.linspace(-math.pi, math.pi, drive.beams, endpoint=False)
    interval = drive.stated_share / drive.hz / drive.beams
    bag.link(EPOCH_NS, "base_link", "laser", IDENTITY)
    for pose, seconds, ranges in scans_of(drive, world, course):
        bag.scan(EPOCH_NS + to_ns(seconds), ranges, bearings=bearings, interval=interval, range_max=drive.range_max)
        truth.append(pose)
    rng, counted, times = np.random.default_rng(drive.seed), IDENTITY, np.arange(0, course.rows[-1][0], 0.05)
    poses, (scale, turn_scale) = course.at(times).tolist(), rng.normal(1, 0.02, 2)
    for time, last, pose in zip(times[1:].tolist(), poses, poses[1:], strict=False):
        (x, y, turn), seconds, stamp_ns = between(last, pose), time - 0.5, EPOCH_NS + to_ns(time + drive.delay)
        counted = compose(counted, (x * rng.normal(scale, 0.02), y, turn * rng.normal(turn_scale, 0.02) + 0.01 * x))
        counted = IDENTITY if 0 <= seconds - drive.reset_at < 0.05 else counted
        if drive.odometry == "wheels":
            spike = (4.0, -2.0, 2.0) if 0 <= seconds - drive.spike_at < 1 / drive.hz else IDENTITY
            bag.odometry(stamp_ns, compose(counted, spike))
        elif drive.odometry == "imu":
            bag.imu(stamp_ns - to_ns(0.025), turn / 0.05 + rng.normal(0.003, 0.005))
    return bag.write(Path(folder)), world, np.array(truth)


@dataclass
class Outcome:
    status: int
    said: str
    summary: dict
    folder: Path
    error: float = math.inf  # metres: the worst of the track, leaving out a few scans that fitted nowhere
    stray: float = 1.0  # the share of the wall cells that are over 10 cm from any surface
    walls: int = 0

    @property
    def warnings(self):
        return self.summary.get("warnings", [])

    @property
    def is_right(self):
        return self.status == 0 and self.error < 0.1 and self.stray < 0.02


def run_map(log, out, *options):
    """The command, without the time that a new process takes to start."""
    with contextlib.redirect_stderr(said := io.StringIO()), contextlib.redirect_stdout(said):
        status = main(["map", str(log), "--out", str(out), *map(str, options)])
    summary = Path(out) / "summary.json"
    return Outcome(status, said.getvalue(), json.loads(summary.read_text()) if summary.exists() else {}, Path(out))


def scored(outcome, world, truth):
    """After the rigid fit of the track to the truth."""
    if outcome.status:
        return outcome
    true, made = truth[:, :2] @ (1, 1j), read_tum(outcome.folder / "trajectory.tum")[1][:, :2] @ (1, 1j)
    turn = np.angle(np.vdot(made - made.mean(), true - true.mean()))
    shift = true.mean() - made.mean() * np.exp(1j * turn)
    saved = read_ros_map(outcome.folder / "map.yaml")
    walls = transform_points((shift.real, shift.imag, turn), saved.centres(saved.occupied))
    error = float(np.quantile(np.abs(made * np.exp(1j * turn) + shift - true), 0.97))
    stray = float((KDTree(surface_of(world)).query(walls)[0] > 0.1).mean())
    return replace(outcome, error=error, stray=stray, walls=len(walls))


def mapped_drive(drive, folder, *options):
    bag, world, truth = write_bag(drive, folder)
    return scored(run_map(bag, Path(folder) / "run", *options), world, truth)
