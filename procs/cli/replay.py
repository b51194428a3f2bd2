"""`replay`: a run's tapes through today's code, or its recording onto a live bus. It never opens a port."""

import argparse
import tempfile
from pathlib import Path

from msgspec.structs import replace

from procs.cli import arguments, options
from procs.cli.compiling import compile_for
from procs.cli.display import Display, clock
from procs.runtime.inheritance import with_notes_as_they_were
from procs.runtime.replay.call_log import tapes_of
from procs.runtime.replay.difference import explain
from procs.runtime.replay.runner import NodeReplay, replay_together
from procs.table import PROCESSES
from protocol.clock import SECOND
from protocol.config.loader import apply_overrides
from protocol.config.run import RunSpec, load_run
from protocol.errors import InputError, TandemError
from protocol.messages import SyncedScan
from protocol.recording import FIRST_SEGMENT, Recording

REPLAY_NAME = "replay"


def add_replay(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN_DIR")
    parser.add_argument("--check", action="store_true", help="exit with 1 at the first message that differs")
    parser.add_argument("--only", metavar="PROC", help="run one node, and let its exceptions reach a debugger")
    parser.add_argument("--rate", type=arguments.positive, metavar="X", help="play for viewers, at X times real time")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for the replayed map (default: a new one under runs/)")
    options.add_set(parser)
    arguments.add_name(parser)


def run_replay(args: argparse.Namespace) -> int:
    spec = load_run(args.run)
    spec = replace(spec, settings=apply_overrides(spec.settings, args.set))
    if args.rate is None or args.check or args.only or args.out:
        _run_tapes(spec, args)
    return _play(spec, args) if args.rate else 0


def _run_tapes(spec: RunSpec, args: argparse.Namespace) -> None:
    spec = with_notes_as_they_were(spec)
    names = _taped_nodes(spec, args.only)
    compile_for(replace(spec, sim=None))
    saves = args.out is not None or (not args.check and not args.only)
    out = options.create_run_folder(args.out, REPLAY_NAME) if saves else None
    changed_scans: dict[bytes, SyncedScan] | None = None if args.check else {}
    replays = [NodeReplay(spec, name, out, changed_scans, let_crash=bool(args.only)) for name in names]
    start_ns = _step_through(replays, args.check)
    differences = [replay.first_difference for replay in replays if replay.first_difference]
    first = explain(min(differences, key=lambda each: each.time_ns), spec.path, start_ns) if differences else ""
    if first and args.check:
        raise TandemError(f"the replay differs from the run. First in {first}")
    if not any(replay.calls for replay in replays):
        raise TandemError(f"the tapes in {spec.path} are empty, so there is nothing to replay")
    for replay in replays:
        print(_summarise(replay))
    extent = "" if all(replay.whole for replay in replays) else ", as far as the tapes go"
    print(f"The first difference is in {first}" if first else f"The replay matches the run, byte for byte{extent}.")
    if out:
        print(f"The replayed files are in {out}")


def _taped_nodes(spec: RunSpec, only: str | None) -> list[str]:
    taped = [row.name for row in PROCESSES if tapes_of(spec.path, row.name)]
    if not taped:
        advice = "`map RUN_DIR` maps its recording, if it has one"
        raise InputError(f"{spec.path} has no tapes: it was not a recorded explore, wander or up. {advice}")
    if spec.lockstep and not (spec.path / FIRST_SEGMENT).exists():
        raise InputError(f"{spec.path} has no {FIRST_SEGMENT}, in which a --fast run keeps its first scans")
    if only is not None and only not in taped:
        raise InputError(f"--only {only}: this run has tapes of {', '.join(taped)}")
    return [only] if only else taped


def _step_through(replays: list[NodeReplay], until_difference: bool) -> int:
    """Returns the time of the first call."""
    start_ns = 0
    with Display() as display:
        for count, time_ns in enumerate(replay_together(replays)):
            start_ns = start_ns if count else time_ns
            if count % 1000 == 999:
                display.show(f"Replaying {clock((time_ns - start_ns) / SECOND)}")
            if until_difference and any(replay.first_difference for replay in replays):
                break
    return start_ns


def _summarise(replay: NodeReplay) -> str:
    differing = ", ".join(f"{count} on {topic}" for topic, count in replay.differing.items())
    verdict = f"differences: {differing}" if differing else "all the same"
    lives = f"{replay.lives} {'life' if replay.lives == 1 else 'lives'}"
    return "; ".join(
        [f"{replay.name:<8}{lives}, {replay.calls} calls, {replay.messages} messages", verdict, *replay.remarks]
    )


def _play(spec: RunSpec, args: argparse.Namespace) -> int:
    from procs.services.supervisor.launch import LaunchSpec, recipe_for
    from procs.services.supervisor.run import run_live

    source = spec.path.resolve()
    if next(Recording(source).read(), None) is None:
        raise InputError(f"the recording in {source} has no whole chunk")
    recipes = [recipe_for("player", source=str(source), rate=args.rate), recipe_for("dashboard")]
    # The logs go to a scratch folder, so that the run stays as it was.
    with tempfile.TemporaryDirectory(prefix="tandemnav-replay-") as scratch, Display() as display:
        spec = replace(spec, folder=scratch, name=args.name or REPLAY_NAME, sim=None, duration=None)
        result = run_live(spec, display.progress, display.notice, LaunchSpec(recipes, refusal="this is a replay"))
    if result.exit_status:
        raise (InputError if result.exit_status == InputError.exit_status else TandemError)(result.reason)
    return 0
