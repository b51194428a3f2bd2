"""Which processes one supervisor runs, and in what order it stops them."""

from typing import NamedTuple

from config.run import RunSpec
from config.sections.supervisor import OwnProcess
from procs.runners.birth import Recipe
from procs.table import PROCESSES, Process
from protocol.errors import InputError

# These load numba, and are forked apart from the rest so that the rest never do.
COMPILED = ("pose", "mapper", "planner", "sim")
# Raising a priority needs a right that `service` grants. Lowering the others' needs none, and gives the same order.
NICENESS = {"uart": -10, "motor": -10, "sensors": -10, "sim": -10, "wander": -5, "pose": -5, "link": 0}
USUAL_NICENESS = 4
# The wheels stop first, and the simulator hears that. The map is saved while the link can still carry it.
STOP_STAGES = (("motor", "uart"), ("sensors", "pose", "wander", "planner"), ("mapper",), ("link", "sim"))
STOP_PATIENCE_S = {"mapper": 120.0, "wander": 30.0, "link": 130.0}
USUAL_STOP_PATIENCE_S = 5.0
# Their last act saves the run's files, so one that is down at the end is started once more.
SAVERS = ("mapper", "wander")
_RESERVED = {"supervisor", "link", "player", *(row.name for row in PROCESSES)}


class Plan(NamedTuple):
    recipes: list[Recipe]
    own: tuple[OwnProcess, ...] = ()
    refusal: str = ""  # why orders cannot be given here; such a supervisor does not judge the mission either

    @property
    def names(self) -> list[str]:
        return [recipe.name for recipe in self.recipes] + [own.name for own in self.own]


def recipe_for(name: str, **arguments: object) -> Recipe:
    row = next((row for row in PROCESSES if row.name == name), Process(name, "support", bool, is_node=False))
    return Recipe(name, row.is_node, row.budget_ms, NICENESS.get(name, USUAL_NICENESS), arguments)


def robot_plan(spec: RunSpec) -> Plan:
    settings = spec.settings.supervisor
    taken = set(_RESERVED)
    for own in settings.processes:
        if own.name in taken:
            raise InputError(f"supervisor.processes: the name {own.name!r} is taken")
        taken.add(own.name)
    if settings.link and spec.mission == "wander":
        raise InputError("supervisor.link: `wander` has no mapper or planner to put on another host")
    names = [row.name for row in PROCESSES if row.wanted(spec) and not (settings.link and row.half == "slow")]
    return Plan([recipe_for(name) for name in names + ["link"] * bool(settings.link)], settings.processes)
