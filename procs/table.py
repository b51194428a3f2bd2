"""The one table of processes."""

import importlib
from collections.abc import Callable
from typing import Literal, NamedTuple

from config.run import RunSpec
from protocol.node import Node


class Process(NamedTuple):
    name: str
    half: Literal["fast", "slow", "support"]  # ESP-2, ESP-1, or neither
    wanted: Callable[[RunSpec], bool]
    # A node has `build(spec)` in procs.NAME.node. Any other process is live only, with `main(spec)` in procs.NAME.main.
    is_node: bool = True
    budget_ms: int = 0  # live wall-clock budget of one call; zero for none


def _drives(spec: RunSpec) -> bool:
    return spec.mission != "map"


def _maps(spec: RunSpec) -> bool:
    return spec.mission != "wander"


PROCESSES = (
    Process("sim", "support", lambda spec: spec.sim is not None, is_node=False),
    Process("recorder", "support", _drives, is_node=False),
    Process("uart", "fast", _drives),
    Process("sensors", "fast", lambda spec: _drives(spec) and spec.settings.lidar.model != "none"),
    Process("motor", "fast", _drives),
    Process("pose", "fast", _maps),
    Process("mapper", "slow", _maps, budget_ms=100),
    Process("planner", "slow", lambda spec: _drives(spec) and _maps(spec)),
    Process("wander", "fast", lambda spec: spec.mission == "wander"),
    Process("dashboard", "support", _drives, is_node=False),
)


def build_node(name: str, spec: RunSpec) -> Node:
    node: Node = importlib.import_module(f"procs.{name}.node").build(spec)
    return node


def build_nodes(spec: RunSpec) -> dict[str, Node]:
    return {row.name: build_node(row.name, spec) for row in PROCESSES if row.is_node and row.wanted(spec)}
