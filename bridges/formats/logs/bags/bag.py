"""The messages of a bag, whatever files hold them."""

import functools
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bridges.formats.logs.bags.containers import DAMAGE, READERS, RawMessage, TopicCounts, Wanted, unpacked
from bridges.formats.logs.kinds import ZSTD, bag_mark
from protocol.clock import SECOND
from protocol.errors import InputError

SCAN_TYPES = ("sensor_msgs/LaserScan", "sensor_msgs/MultiEchoLaserScan")
ODOMETRY_TYPE, IMU_TYPE = "nav_msgs/Odometry", "sensor_msgs/Imu"
TF_TYPES = ("tf2_msgs/TFMessage", "tf/tfMessage")
MAX_PACKING_RATIO = 1000


class Bag:
    """`census` counts the messages of each topic and type in the last reading; `damage` names cut files."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.census: TopicCounts = Counter()
        self.damage: dict[Path, str] = {}
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._files = {file: self._unpack(file) if bag_mark(file) == ZSTD else file for file in files}

    def read(self, wanted: Wanted) -> Iterator[RawMessage]:
        census = self.census = Counter()
        for named, file in self._files.items():
            reader = READERS.get(bag_mark(file) or b"")
            try:
                if reader is None:
                    raise ValueError("it is not a bag")
                yield from reader(file, wanted, census)
            except DAMAGE as error:
                self.damage[named] = f"{named} is cut off or damaged" + (f" ({error})"[:120] if str(error) else "")

    def _unpack(self, file: Path) -> Path:
        """SQLite needs a real file, so a packed part is unpacked once, for all readings."""
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="tandemnav-bag-")
        target = Path(self._scratch.name) / file.stem
        try:
            with zstandard.open(file) as source, target.open("wb") as sink:
                while block := source.read(2**20):
                    sink.write(block)
                    if sink.tell() > MAX_PACKING_RATIO * file.stat().st_size + 2**24:
                        raise InputError(f"{file}: unpacks to over {MAX_PACKING_RATIO} times its size, the limit")
        except (zstandard.ZstdError, OSError) as error:
            raise InputError(f"{file}: cannot be unpacked into {target.parent}: {error}") from None
        return target


def decode(stored: RawMessage) -> Any:
    """None for a message that is not of its type."""
    kind = (TF_TYPES[0] if stored.type in TF_TYPES else stored.type).replace("/", "/msg/")
    types = _types(stored.ros1)
    try:
        return (types.deserialize_ros1 if stored.ros1 else types.deserialize_cdr)(unpacked(stored), kind)
    except (SerdeError, IndexError, TypeError, *DAMAGE):
        return None


def stamp_of(message: Any, stored: RawMessage) -> int:
    """Some drivers leave the stamp at zero. A simulation's first message may truly have that time."""
    stamp = message.header.stamp
    return int(stamp.sec) * SECOND + int(stamp.nanosec) or stored.received_ns * (stored.received_ns > 3600 * SECOND)


@functools.cache
def _types(ros1: bool) -> Typestore:
    """The few types that are read have not changed between releases, so the bag's own definitions are not needed."""
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if "tf2_msgs/msg/TFMessage" not in types.types:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return types
