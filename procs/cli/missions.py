"""`explore`, `wander`, `up`, `patrol` and `cover`: the commands that start a robot."""

import argparse
from functools import partial

import msgspec

from procs.cli import arguments, options
from procs.cli.display import Display
from procs.cli.orders import give_motion
from procs.cli.preparation import prepared
from procs.cli.summary import finish
from protocol.config.run import Mission
from protocol.errors import InputError
from protocol.messages import Cover, Patrol

_STARTS_A_ROBOT = "With --robot, --sim, --map or --site it starts a robot; otherwise it is an order to the running one."


def add_wander(parser: argparse.ArgumentParser) -> None:
    options.add_robot(parser)
    options.add_sim(parser)
    options.add_outputs(parser)
    arguments.add_name(parser)


def add_up(parser: argparse.ArgumentParser) -> None:
    add_wander(parser)
    options.add_site(parser)


def add_patrol(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("places", nargs="+", metavar="PLACE", help="a named place or a room")
    parser.add_argument("--rounds", type=int, default=1, metavar="N", help="0 goes on for ever (default: 1)")
    parser.add_argument("--wait", type=arguments.finite, default=2.0, metavar="S", help="at each place (default: 2)")
    _add_job(parser)


def add_cover(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("areas", nargs="*", metavar="ROOM|ZONE", help="default: all the floor")
    _add_job(parser)


def _add_job(parser: argparse.ArgumentParser) -> None:
    add_up(parser)
    parser.add_argument("--json", action="store_true", help="as an order: print the answer as JSON")
    parser.epilog = _STARTS_A_ROBOT


def run_patrol(args: argparse.Namespace) -> int:
    return _run_job(args, {"kind": "patrol", "places": args.places, "rounds": args.rounds, "wait": args.wait})


def run_cover(args: argparse.Namespace) -> int:
    return _run_job(args, {"kind": "cover", "areas": args.areas})


def _run_job(args: argparse.Namespace, command: dict[str, object]) -> int:
    try:
        job = msgspec.convert(command, Patrol | Cover)
    except msgspec.ValidationError as error:
        raise InputError(f"{command['kind']}: {str(error).replace('`', '').replace('$.', '')}") from None
    if args.robot is options.DEFAULT_ROBOT and not (args.sim or args.map or args.site):
        if args.fast or args.set or args.out or args.duration or args.start:
            raise InputError(f"those options are for a new run. {_STARTS_A_ROBOT}")
        return give_motion(args, command, "done")
    if args.json:
        raise InputError("--json is for an order to a running robot; a new run leaves its result in summary.json")
    return _run_mission("up", args, job)


def _run_mission(mission: Mission, args: argparse.Namespace, job: Patrol | Cover | None = None) -> int:
    ends = mission == "explore" or (job is not None and getattr(job, "rounds", 1) > 0)
    if args.fast and args.duration is None and not ends:
        raise InputError(f"{'an endless patrol' if job else mission} --fast would never end: add --duration S")
    with prepared(mission, args, job) as spec:
        # Each runner imports much that the other does without.
        if spec.lockstep:
            from procs.runtime.lockstep.simulation import run_fast as run
        else:
            from procs.services.supervisor.run import run_live as run
        with Display() as display:
            result = run(spec, display.progress, display.notice)
    return finish(spec, result)


add_explore = add_up
run_explore = partial(_run_mission, "explore")
run_wander = partial(_run_mission, "wander")
run_up = partial(_run_mission, "up")
