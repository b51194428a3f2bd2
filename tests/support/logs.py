"""A short drive through the flat, and the same drive as CARMEN lines and as ROS bags."""

import functools
import math

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bridges.sim.robot import SimulatedRobot
from bridges.sim.worlds import flat
from protocol.config.loader import load_settings
from protocol.geometry import IDENTITY, compose

EPOCH_NS, PERIOD_NS = 1_700_000_000_123_456_000, 200_000_000
HALF_CIRCLE = np.radians(np.arange(-90, 91))
FULL_CIRCLE = np.radians(np.arange(-180, 180))


def drive(count=40):
    """Stamps and true poses."""
    return [(EPOCH_NS + n * PERIOD_NS, (3.0 + 0.02 * n, 2.6 + 0.012 * n, 0.03 * n)) for n in range(count)]


@functools.cache
def _world_and_settings():
    return flat(), load_settings()


def ranges_at(pose, bearings, mount=IDENTITY, range_max=12.0):
    world, settings = _world_and_settings()
    return SimulatedRobot(settings, world, pose).cast(
        bearings + mount[2], np.zeros(len(bearings), np.int64), mount[:2], range_max
    )


def carmen_line(kind, time_ns, pose, mount=IDENTITY, no_return=81.83, range_max=12.0, bearings=HALF_CIRCLE):
    ranges = np.nan_to_num(ranges_at(pose, bearings, mount, range_max), posinf=no_return)
    beams = f"{len(ranges)} " + " ".join(f"{value:.2f}" for value in ranges)
    poses = " ".join(f"{value:.6f}" for value in (*compose(pose, mount), *pose))
    tail = f"{time_ns // 10**9}.{time_ns % 10**9 // 1000:06d} host 1.0\n"
    if kind == "FLASER":
        return f"FLASER {beams} {poses} {tail}"
    layout = f"{bearings[0]:.6f} {np.ptp(bearings):.6f} {bearings[1] - bearings[0]:.6f}"
    return f"ROBOTLASER1 0 {layout} 81.92 0.01 0 {beams} 2 7 7 {poses} 0 0 0 0 0 {tail}"


def carmen_text(kind="FLASER", count=40, **options):
    return "# CARMEN Logfile\n" + "".join(carmen_line(kind, *step, **options) for step in drive(count))


@functools.cache
def _types(ros1):
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return types


class BagDraft:
    """Collects messages and writes them in a container: `bag`, `db3` or `mcap`, perhaps with `+` and a compression."""

    def __init__(self, container="db3"):
        self.container, _, self.compression = container.partition("+")
        self.types, self.messages = _types(self.container == "bag"), []

    def new(self, kind, *values, **fields):
        return self.types.types[kind.replace("/", "/msg/")](*values, **fields)

    def scan(self, time_ns, ranges, topic="/scan", bearings=FULL_CIRCLE, interval=0.0, range_max=12.0):
        layout = bearings[0], bearings[-1], bearings[1] - bearings[0], interval, 0.2, 0.1, range_max
        arrays = np.asarray(ranges, np.float32), np.zeros(0, np.float32)
        message = self.new("sensor_msgs/LaserScan", self._header(time_ns, "laser"), *layout, *arrays)
        self.messages.append((time_ns, topic, message))

    def odometry(self, time_ns, pose, topic="/odom", received_ns=None):
        placed = self.new("geometry_msgs/Pose", self.new("geometry_msgs/Point", *pose[:2], 0.0), self._turn(pose[2]))
        still = self.new("geometry_msgs/Twist", *[self.new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)] * 2)
        parts = [
            self.new(f"geometry_msgs/{name}WithCovariance", value, np.zeros(36))
            for name, value in (("Pose", placed), ("Twist", still))
        ]
        message = self.new("nav_msgs/Odometry", self._header(time_ns, "odom"), "base_link", *parts)
        self.messages.append((received_ns or time_ns, topic, message))

    def imu(self, time_ns, turn_rate, topic="/imu", up=1.0):
        rates, gravity = (self.new("geometry_msgs/Vector3", 0.0, 0.0, up * value) for value in (turn_rate, 9.8))
        parts = self._turn(0.0), np.zeros(9), rates, np.zeros(9), gravity, np.zeros(9)
        self.messages.append((time_ns, topic, self.new("sensor_msgs/Imu", self._header(time_ns, "imu"), *parts)))

    def link(self, time_ns, parent, child, pose, topic="/tf_static", roll=0.0):
        offset = self.new("geometry_msgs/Vector3", *pose[:2], 0.1)
        transform = self.new("geometry_msgs/Transform", offset, self._turn(pose[2], roll))
        stamped = self.new("geometry_msgs/TransformStamped", self._header(time_ns, parent), child, transform)
        self.messages.append((time_ns, topic, self.new("tf2_msgs/TFMessage", [stamped])))

    def write(self, folder):
        ros1 = self.container == "bag"
        path = folder / ("drive.bag" if ros1 else "drive")
        serialise = self.types.serialize_ros1 if ros1 else self.types.serialize_cdr
        connections = {}
        with self._writer(path) as writer:
            for time_ns, topic, message in sorted(self.messages, key=lambda each: each[0]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self.types)
                writer.write(connections[topic], time_ns, serialise(message, message.__msgtype__))
        return path

    def _writer(self, path):
        if self.container == "bag":
            writer = rosbag1.Writer(path)
            writer.chunk_threshold = 8000
            if self.compression:
                writer.set_compression(writer.CompressionFormat[self.compression.upper()])
            return writer
        plugin = rosbag2.StoragePlugin.MCAP if self.container == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if self.compression:
            writer.set_compression(rosbag2.CompressionMode[self.compression.upper()], rosbag2.CompressionFormat.ZSTD)
        return writer

    def _header(self, time_ns, frame):
        stamp = self.new("builtin_interfaces/Time", *divmod(time_ns, 10**9))
        return self.new("std_msgs/Header", *[0] * (self.container == "bag"), stamp, frame)

    def _turn(self, yaw, roll=0.0):
        cos, sin, level, over = math.cos(yaw / 2), math.sin(yaw / 2), math.cos(roll / 2), math.sin(roll / 2)
        return self.new("geometry_msgs/Quaternion", cos * over, sin * over, sin * level, cos * level)
