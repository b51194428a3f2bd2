"""Which processes one supervisor runs."""

from typing import NamedTuple

from procs.runtime.live.fork_server import ProcessSpec
from procs.table import PROCESSES, process_named
from protocol.config.run import RunSpec
from protocol.config.sections.supervisor import OwnProcess
from protocol.errors import InputError

_RESERVED = {"supervisor", *(row.name for row in PROCESSES)}


class LaunchSpec(NamedTuple):
    recipes: list[ProcessSpec]
    own: tuple[OwnProcess, ...] = ()
    refusal: str = ""  # why orders cannot be given here; such a supervisor does not judge the mission either

    @property
    def names(self) -> list[str]:
        return [process.name for process in self.recipes] + [own.name for own in self.own]


def recipe_for(name: str, **arguments: object) -> ProcessSpec:
    row = process_named(name)
    return ProcessSpec(name, row.is_node, row.budget_ms, row.niceness, arguments)


def robot_plan(spec: RunSpec) -> LaunchSpec:
    settings = spec.settings.supervisor
    taken = set(_RESERVED)
    for own in settings.processes:
        if own.name in taken:
            raise InputError(f"supervisor.processes: the name {own.name!r} is taken")
        taken.add(own.name)
    if settings.link and spec.mission == "wander":
        raise InputError("supervisor.link: `wander` has no mapper or planner to put on another host")
    names = [row.name for row in PROCESSES if row.wanted(spec) and not (settings.link and row.half == "slow")]
    return LaunchSpec([recipe_for(name) for name in names + ["link"] * bool(settings.link)], settings.processes)
