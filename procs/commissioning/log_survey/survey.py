"""The survey of a log: what the user has not set is found from the first part of its data."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bridges.formats.logs.log import Log
from procs.commissioning.log_survey.corrections import Corrections
from procs.commissioning.log_survey.excerpt import Excerpt, read_excerpt, retracked
from procs.commissioning.log_survey.odometry import find_delay, find_disagreement
from procs.commissioning.log_survey.sweep import SweepTiming, find_sweep, natural_seconds, stated_sweep
from procs.nodes.pose.odometry_check import Disagreement
from procs.nodes.pose.polar import SECTORS
from procs.nodes.pose.ride_along import RideAlongFilter
from protocol.clock import SECOND, to_ns
from protocol.geometry import IDENTITY, compose, wrap
from protocol.messages import LidarScan

LASTING = 0.5  # the share of the excerpt for which a rider must be there, to be masked in the whole log
YAW_ROUNDING_DEG = 5


@dataclass(frozen=True)
class GivenTiming:
    """What the user says of the log's timing; None leaves a value to the survey."""

    clockwise: bool | None = None
    sweep_s: float | None = None
    sweep_start: float | None = None
    odometry_delay_s: float | None = None


@dataclass
class Findings:
    corrections: Corrections
    overruled: list[str] = field(default_factory=list)  # in words, each with the option that sets it
    warning: str = ""


def survey(log: Log, masks: Corrections, timing: GivenTiming) -> Findings:
    """`masks` are the user's, which the findings add to."""
    findings = Findings(masks)
    if log.calibrated and timing == GivenTiming():
        return findings
    with log.preview() as readings:
        excerpt = read_excerpt(masks.applied(readings))
    if excerpt.scans:
        _mask_riders(findings, excerpt)
        sweep = _correct_sweep(findings, log, excerpt, timing)
        if len(excerpt.odometry) > 1:
            if sweep.seconds:
                scans = findings.corrections.applied(excerpt.scans)
                excerpt = retracked(excerpt, (scan for scan in scans if isinstance(scan, LidarScan)))
            _correct_odometry(findings, log, excerpt, timing)
    return findings


def _mask_riders(findings: Findings, excerpt: Excerpt) -> None:
    riders, pose, masks = RideAlongFilter(), IDENTITY, []
    for scan, step in zip(excerpt.scans, excerpt.steps.tolist(), strict=True):
        if math.isnan(step[0]):
            riders.forget_poses()
        elif riders.observe(scan, pose := compose(pose, step)):
            masks.append(np.zeros(SECTORS) if riders.mask is None else riders.mask)
    mask = np.quantile(masks, 1 - LASTING, axis=0, method="higher") if masks else np.zeros(SECTORS)
    if mask.any():
        findings.corrections = replace(findings.corrections, riders=mask)
        findings.overruled.append(
            f"Returns within {mask.max():.2f} m at {_sectors(mask > 0)} ride along with the robot, and are masked"
            " (--mask, --footprint)"
        )


def _sectors(chosen: np.ndarray) -> str:
    starts, ends = np.flatnonzero(chosen & ~np.roll(chosen, 1)), np.flatnonzero(~chosen & np.roll(chosen, 1))
    ends = np.roll(ends, -1) if chosen[-1] else ends
    spans = [f"{start * 360 // SECTORS}° to {end * 360 // SECTORS}°" for start, end in zip(starts, ends, strict=True)]
    return ", ".join(spans) or "all bearings"


def _correct_sweep(findings: Findings, log: Log, excerpt: Excerpt, timing: GivenTiming) -> SweepTiming:
    stated = sweep = stated_sweep(excerpt)
    if timing.clockwise is not None or timing.sweep_start is not None:
        clockwise = stated.clockwise if timing.clockwise is None else timing.clockwise
        sweep = SweepTiming(stated.seconds or natural_seconds(excerpt), clockwise, timing.sweep_start)
    if timing.sweep_s is not None:
        sweep = sweep._replace(seconds=timing.sweep_s)
    given = sweep
    if timing.sweep_s != 0 and None in (timing.clockwise, timing.sweep_s):
        sweep = find_sweep(excerpt, given, timing.clockwise, timing.sweep_s, timing.sweep_start)
    if sweep != given:
        findings.overruled.append(
            f"The scans agree best if swept {sweep.describe()}, not {given.describe()} (--sweep, --sweep-time)"
        )
    shift_s = sweep.seconds - stated.seconds if log.stamps_first_beam else 0.0
    if sweep != stated:
        findings.corrections = replace(findings.corrections, sweep=sweep, scan_shift_ns=to_ns(shift_s))
    return sweep


def _correct_odometry(findings: Findings, log: Log, excerpt: Excerpt, timing: GivenTiming) -> None:
    shift_s = findings.corrections.scan_shift_ns / SECOND
    delay_s = find_delay(excerpt, shift_s) if timing.odometry_delay_s is None else timing.odometry_delay_s
    disagreement = find_disagreement(excerpt, shift_s + delay_s)
    if disagreement and not disagreement.is_mendable:  # `pose` rescales and reports the others
        findings.corrections = replace(findings.corrections, odometry=False)
        findings.warning = f"Odometry is ignored: {disagreement.describe()}. {_advice(log, disagreement)}"
        return
    findings.corrections = replace(findings.corrections, odometry_delay_ns=to_ns(delay_s))
    if delay_s and timing.odometry_delay_s is None:
        findings.overruled.append(
            f"The odometry is stamped {1000 * abs(delay_s):.0f} ms {'late' if delay_s > 0 else 'early'},"
            f" and is shifted (--odom-delay {delay_s:g})"
        )


def _advice(log: Log, disagreement: Disagreement) -> str:
    if not (disagreement.mirrored or disagreement.yaw):
        return "Check the log's units; --no-odometry leaves it out"
    x, y, yaw = log.mount
    yaw = wrap(disagreement.yaw + (-yaw if disagreement.mirrored else yaw))
    degrees = 180 - (180 - YAW_ROUNDING_DEG * round(math.degrees(yaw) / YAW_ROUNDING_DEG)) % 360
    mount = f"--mount {round(x, 3):g},{round(y, 3):g},{degrees}"
    if log.upside_down != disagreement.mirrored:
        return f"Try {mount} --upside-down"
    return f"Try {mount}" + (", without --upside-down" if log.upside_down else "")
