"""What the robot is doing and, when it stands, why: in plain words."""

from typing import Literal

import msgspec

from procs.runtime.monitor.bus_state import BusState
from protocol import messages as m

Tone = Literal["good", "idle", "wait", "bad"]

_TITLES: dict[m.MissionState, tuple[str, Tone]] = {
    m.MissionState.IDLE: ("Ready", "idle"),
    m.MissionState.LOCALISING: ("Finding itself", "wait"),
    m.MissionState.EXPLORING: ("Exploring", "good"),
    m.MissionState.WANDERING: ("Wandering", "good"),
    m.MissionState.GOING: ("On its way", "good"),
    m.MissionState.PATROLLING: ("Patrolling", "good"),
    m.MissionState.COVERING: ("Covering the floor", "good"),
    m.MissionState.RETURNING: ("Going home", "good"),
    m.MissionState.PAUSED: ("Paused", "wait"),
    m.MissionState.DONE: ("Finished", "idle"),
    m.MissionState.FAILED: ("Gave up", "bad"),
}
_LOST = "what the lidar sees does not match the map"


class Headline(msgspec.Struct, frozen=True):
    tone: Tone
    title: str
    reason: str
    stopped: bool = False
    drives_on: bool = False  # once the stop is released, which ends a pause too


def headline(watch: BusState) -> Headline:
    """The first condition that holds is the one that the user must deal with first."""
    if not watch.drives:
        return _of_handheld(watch)

    # What holds the wheels, whatever the mission.
    last_motor, motor, pose = watch.last(m.MotorStatus), watch.fresh(m.MotorStatus), watch.odom
    if last_motor and last_motor.stopped:
        return Headline("bad", "Stopped", "it will not move until you resume", stopped=True, drives_on=watch.has_job)
    if motor is None:
        if last_motor is None:
            return Headline("wait", "Starting", "waiting for the motor process")
        return Headline("bad", "Not moving", "the motor process has gone silent")
    if motor.fault:
        return Headline("bad", "Cannot drive", motor.reason)
    if motor.manual:
        return Headline("wait" if motor.reason else "good", "Driven by hand", motor.reason)
    if motor.trapped:
        return Headline("bad", "Trapped", motor.reason)

    # Whether it knows where it is.
    if pose is None or pose.state == m.Tracking.WARMING_UP:
        if pose is None and watch.last(m.Pose2D):
            return Headline("bad", "Not moving", motor.reason or "no pose is coming")
        return Headline("wait", "Starting", motor.reason or "waiting for the lidar")
    if pose.state == m.Tracking.LOST:
        return Headline("bad", "Lost", _LOST)
    return _of_mission(watch, motor)


def _of_mission(watch: BusState, motor: m.MotorStatus) -> Headline:
    mission = watch.last(m.MissionStatus)
    silent = [name for name in ("mapper", "planner") if watch.maps and not watch.is_alive(name)]
    if silent and motor.reason:
        return Headline("bad" if mission else "wait", "Not moving", f"waiting for the {silent[0]} process")
    if mission is None:
        return Headline("wait", "Starting", motor.reason)
    title, tone = _TITLES[mission.state]
    if tone == "idle" and watch.resting:
        return Headline(tone, title, motor.reason or mission.detail)
    if tone != "good":
        return Headline(tone, title, mission.detail or motor.reason)
    if motor.progress in (m.PathProgress.BLOCKED, m.PathProgress.RECOVERING):
        return Headline("wait", f"{title}, but held up", motor.reason)
    return Headline(tone, title, motor.reason or mission.detail)


def _of_handheld(watch: BusState) -> Headline:
    pose = watch.odom
    if pose is None and watch.last(m.Pose2D):
        return Headline("bad", "Not mapping", "no scans are coming from the lidar")
    if pose is None or pose.state == m.Tracking.WARMING_UP:
        return Headline("wait", "Starting", "waiting for the lidar")
    if pose.state == m.Tracking.LOST:
        return Headline("bad", "Lost", f"{_LOST}; go back to where it last did")
    if not watch.is_alive("mapper"):
        return Headline("bad", "Not mapping", "waiting for the mapper process")
    if watch.map_from_odom is None:
        return Headline("wait", "Finding itself", "carry it through a part that is on the map")
    return Headline("good", "Mapping", "carry it level, and turn slowly")


def cautions(watch: BusState) -> list[str]:
    """What is amiss without stopping the robot."""
    found = [str(trouble) for name in ("pose", "mapper") if (trouble := watch.facts(name).get("trouble"))]
    if watch.facts("uart").get("calibrated") is False:
        found.append("its speed is not calibrated: run tandemnav calibrate")
    return list(dict.fromkeys(found + watch.warnings))
