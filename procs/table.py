"""The one table of processes."""

import importlib
from collections.abc import Callable
from typing import Literal, NamedTuple

from protocol.config.run import RunSpec
from protocol.node import Node

# Shutdown goes in stages. The wheels stop first, and the simulator hears that. The map is saved while the link can
# still carry it.
WHEELS, INPUTS, MAP, TRANSPORT, LAST = range(5)


class Process(NamedTuple):
    name: str
    half: Literal["fast", "slow", "support"]  # ESP-2, ESP-1, or neither
    wanted: Callable[[RunSpec], bool]
    # A node has `build(spec)` in its package's `node`. A service is live only, with `main(spec)` in its `main`.
    is_node: bool = True
    budget_ms: int = 0  # live wall-clock budget of one call; zero for none
    # Source folders of its numba kernels. Such processes have their own fork server, so that the rest never load numba.
    kernels: tuple[str, ...] = ()
    # Raising a priority needs a right that `service` grants. Lowering the others' needs none, and gives the same order.
    niceness: int = 4
    stop_stage: int = LAST
    stop_timeout_s: float = 5.0
    saves: bool = False  # its last act writes the run's files, so if it is down at the end it is started once more
    essential: bool = True  # the run ends if it keeps crashing
    guest: bool = False  # may publish any topic, on behalf of processes that run elsewhere or ran earlier


def _drives(spec: RunSpec) -> bool:
    return spec.mission != "map"


def _maps(spec: RunSpec) -> bool:
    return spec.mission != "wander"


def _has_wheels(spec: RunSpec) -> bool:
    return _drives(spec) and spec.settings.base.driver != "none"


def _plans(spec: RunSpec) -> bool:
    return _has_wheels(spec) and _maps(spec)


def _wanders(spec: RunSpec) -> bool:
    return spec.mission == "wander"


def _senses(spec: RunSpec) -> bool:
    settings = spec.settings
    has_sensor = settings.lidar.model != "none" or settings.sonar.enabled or settings.imu.model not in ("none", "base")
    return _drives(spec) and has_sensor


def _simulated(spec: RunSpec) -> bool:
    return spec.sim is not None


def _has_broker(spec: RunSpec) -> bool:
    return _drives(spec) and bool(spec.settings.home_assistant.broker)


def _on_request(spec: RunSpec) -> bool:
    """For processes that a command or a setting adds by name."""
    return False


_SIM, _PLANNER = ("bridges/sim",), ("procs/nodes/planner",)
_POSE, _MAPPER = ("procs/scan_matching", "procs/nodes/pose"), ("procs/scan_matching", "procs/nodes/mapper")

PROCESSES = (
    Process("sim", "support", _simulated, is_node=False, kernels=_SIM, niceness=-10, stop_stage=TRANSPORT),
    Process("recorder", "support", _drives, is_node=False, saves=True),
    Process("uart", "fast", _has_wheels, niceness=-10, stop_stage=WHEELS),
    Process("sensors", "fast", _senses, niceness=-10, stop_stage=INPUTS),
    Process("motor", "fast", _has_wheels, niceness=-10, stop_stage=WHEELS),
    Process("pose", "fast", _maps, kernels=_POSE, niceness=-5, stop_stage=INPUTS),
    Process("mapper", "slow", _maps, budget_ms=100, kernels=_MAPPER, stop_stage=MAP, stop_timeout_s=120, saves=True),
    Process("planner", "slow", _plans, kernels=_PLANNER, stop_stage=INPUTS),
    Process("wander", "fast", _wanders, niceness=-5, stop_stage=INPUTS, stop_timeout_s=30, saves=True),
    Process("dashboard", "support", _drives, is_node=False),
    Process("home_assistant", "support", _has_broker, is_node=False, essential=False),
    Process("link", "support", _on_request, False, niceness=0, stop_stage=TRANSPORT, stop_timeout_s=130, guest=True),
    Process("player", "support", _on_request, is_node=False, guest=True),
)


def process_named(name: str) -> Process:
    """The row of that name. A user's own process gets the defaults, as a guest."""
    own = Process(name, "support", _on_request, is_node=False, guest=True)
    return next((row for row in PROCESSES if row.name == name), own)


def module_of(name: str, is_node: bool) -> str:
    return f"procs.nodes.{name}.node" if is_node else f"procs.services.{name}.main"


def build_node(name: str, spec: RunSpec) -> Node:
    node: Node = importlib.import_module(module_of(name, is_node=True)).build(spec)
    return node


def build_nodes(spec: RunSpec) -> dict[str, Node]:
    return {row.name: build_node(row.name, spec) for row in PROCESSES if row.is_node and row.wanted(spec)}
