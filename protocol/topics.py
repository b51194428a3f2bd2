"""The one table of topics. Each message type travels on exactly one."""

from typing import NamedTuple

from protocol import messages as m

EVERY_PROCESS = ("*",)


class Topic(NamedTuple):
    name: str
    type: type[m.Message]
    publishers: tuple[str, ...]
    rate_hz: float = 0.0  # nominal; zero means on events only
    latched: bool = False  # late joiners get the last value
    skippable: bool = False  # a reader that falls behind may skip to the newest


TOPICS = (
    Topic("scan", m.LidarScan, ("sensors", "uart"), 10, skippable=True),
    Topic("imu", m.ImuState, ("sensors", "uart"), 25),
    Topic("wheels", m.WheelState, ("uart",), 20),
    Topic("applied_velocity", m.AppliedVelocity, ("uart",), 20),
    Topic("battery", m.Battery, ("uart",), 1, latched=True, skippable=True),
    Topic("base_health", m.BaseHealth, ("uart",), 4, skippable=True),
    Topic("hazards", m.Hazards, ("uart",), 10),
    Topic("lidar_demand", m.LidarDemand, ("motor",), latched=True, skippable=True),
    Topic("sonar", m.SonarRange, ("sensors",), 10, skippable=True),
    Topic("pose", m.Pose2D, ("pose", "wander"), 10, latched=True, skippable=True),
    Topic("synced_scan", m.SyncedScan, ("pose", "wander"), 10),
    Topic("scan_request", m.ScanRequest, ("mapper",)),
    Topic("doubt", m.Doubt, ("pose",)),
    Topic("correction", m.MapCorrection, ("mapper",), 1, latched=True, skippable=True),
    Topic("mark_frames", m.MarkFrames, ("mapper",), latched=True),
    Topic("grid", m.GridUpdate, ("mapper",), 2),
    Topic("grid_request", m.GridRequest, ("planner", "dashboard", "home_assistant", "supervisor")),
    Topic("goal", m.MissionGoal, ("planner",), latched=True, skippable=True),
    Topic("path", m.PathMessage, ("planner",), 2, skippable=True),
    Topic("mission", m.MissionStatus, ("planner", "wander"), 1, latched=True, skippable=True),
    Topic("notes", m.MapNotes, ("planner",), latched=True, skippable=True),
    Topic("rooms", m.RoomMap, ("planner",), latched=True, skippable=True),
    Topic("coverage", m.Coverage, ("planner",), latched=True, skippable=True),
    Topic("base_request", m.BaseRequest, ("planner",), skippable=True),
    Topic("velocity_request", m.VelocityRequest, ("planner", "wander", "supervisor"), 10, skippable=True),
    Topic("velocity", m.Velocity, ("motor",), 20, skippable=True),
    Topic("motor_status", m.MotorStatus, ("motor",), 4, latched=True, skippable=True),
    Topic("obstruction", m.Obstruction, ("motor",)),
    Topic("order", m.Order, ("supervisor",)),
    Topic("order_status", m.OrderStatus, ("motor", "planner", "mapper", "wander")),
    Topic("supervision", m.Supervision, ("supervisor",), 2, skippable=True),
    Topic("heartbeat", m.Heartbeat, EVERY_PROCESS, 2),
)

BY_NAME = {topic.name: topic for topic in TOPICS}
BY_TYPE: dict[type, Topic] = {topic.type: topic for topic in TOPICS}
