"""Scans from a file of a lidar's raw serial bytes, which has no times in it."""

from collections import Counter
from collections.abc import Iterable, Iterator

from bridges.devices.detect.recognise import SOME_RPLIDAR, recognise
from bridges.devices.lidars import build_lidar
from bridges.devices.lidars.models import MODELS
from bridges.devices.lidars.revolutions import RevolutionSplitter
from bridges.devices.lidars.rplidar_wire import NodeParser
from protocol.clock import SECOND
from protocol.config.devices import rows_of
from protocol.config.loader import apply_overrides
from protocol.config.settings import Settings
from protocol.messages import LidarScan

HEAD_BYTES = 65536  # enough to recognise any lidar by
START_NS = SECOND


def lidar_in(head: bytes) -> str | None:
    """The `lidar.model` that sent these first bytes of a capture, or None if it was no lidar that Tandem drives."""
    device = recognise(head[:HEAD_BYTES])
    if device is SOME_RPLIDAR:
        return _likeliest_rplidar(head[:HEAD_BYTES])
    return device.value if device and device.section == "lidar" else None


def scans_in(chunks: Iterable[bytes], model: str, settings: Settings, counts: Counter[str]) -> Iterator[LidarScan]:
    """Every whole turn, mounted as `settings` say. Times follow from the model's usual sample rate."""
    driver = build_lidar(apply_overrides(settings, [f"lidar.model={model}"]))
    parser, splitter = driver.parser_type(counts), RevolutionSplitter(counts)
    sample_ns, total, unsettled = driver.model.sample_ns, 0, driver.settling_turns
    for chunk in chunks:
        samples = parser.feed(chunk)
        total += samples.shape[1]
        for turn, later in splitter.feed(samples):
            if (unsettled := unsettled - 1) < 0:
                yield driver.scan_of(turn, START_NS + (total - later) * sample_ns, sample_ns)


def _likeliest_rplidar(head: bytes) -> str | None:
    """Their nodes are all alike, so it is the one whose usual turn has about as many."""
    turns = RevolutionSplitter(Counter()).feed(NodeParser(Counter()).feed(head))
    if not turns:
        return None
    size = sorted(turn.shape[1] for turn, _ in turns)[len(turns) // 2]
    rows = rows_of("lidar")
    family = [name for name in MODELS if rows[name].driver == rows["c1"].driver]
    return min(family, key=lambda name: abs(SECOND / MODELS[name].sample_ns / MODELS[name].turn_hz - size))
