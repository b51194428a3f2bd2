"""Parses the command line and turns named failures into one message and an exit status."""

import argparse
import atexit
import errno
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from protocol.errors import TandemError

# Command: its module under procs.cli, and its line of help. The module has `add_NAME(parser)` and `run_NAME(args)`.
COMMANDS = {
    "explore": ("missions", "explore, return home, save the map and exit"),
    "wander": ("missions", "drive reactively, with no global map"),
    "up": ("missions", "start the robot and wait for orders"),
    "patrol": ("missions", "visit places in turn"),
    "cover": ("missions", "drive over all the floor, or that of some rooms"),
    "down": ("manage", "shut a running robot down"),
    "map": ("map_log", "map a ROS bag, a CARMEN log, a CSV file, a serial capture or a recording"),
    "replay": ("replay", "play a recording through today's code"),
    "status": ("manage", "show the processes of a running robot"),
    "pose": ("places", "print where the robot is in the map"),
    "places": ("places", "list, add or remove named places"),
    "marks": ("places", "list the drops, bumps and panes that the robot avoids, or remove one"),
    "dock": ("places", "fix home to a pose"),
    "site": ("site", "show a site, or go back to an earlier state of it"),
    "restart": ("manage", "restart one process"),
    "profile": ("profile", "draw a flame graph of a running process"),
    "echo": ("manage", "print the messages of a topic"),
    "goto": ("orders", "drive to a pose or a named place"),
    "home": ("orders", "drive to the dock, or back to the start"),
    "cancel": ("orders", "give up the present goal or job"),
    "drive": ("orders", "drive by hand for a moment"),
    "move": ("orders", "go straight by an exact distance"),
    "turn": ("orders", "turn on the spot by an exact angle"),
    "stop": ("orders", "stop the wheels until resume"),
    "pause": ("orders", "hold the present job until unpause or resume"),
    "unpause": ("orders", "end a pause, and leave a stop as it is"),
    "resume": ("orders", "release a stop, and end a pause"),
    "save": ("orders", "write the map to the run folder now"),
    "init": ("init", "find what is plugged in and write a robot file"),
    "doctor": ("doctor", "check the machine, ports and devices"),
    "calibrate": ("calibrate", "measure the robot with its lidar"),
    "service": ("service", "write a systemd unit"),
    "halt": ("service", "stop the wheels through the port, with no robot running"),
    "join": ("join", "run mapper and planner here, for a robot on another host"),
    "firmware": ("firmware", "write files for a microcontroller"),
    "rooms": ("rooms", "divide a saved map into rooms"),
    "export": ("export", "write an MCAP file for Foxglove or Lichtblick"),
    "compile": ("compiling", "compile the kernels now, not at the first run"),
    "test": ("develop", "run the tests (in a checkout)"),
    "bench": ("develop", "run the benchmarks (in a checkout)"),
    "soak": ("develop", "simulate lives full of mishaps, and check the promises (in a checkout)"),
}
INTERRUPTED = 130
YOUNG_OBJECTS = 20_000


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny: a pool of BLAS threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no "m²"
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0].lower() not in COMMANDS:
        return _show_commands(words)
    name = words[0].lower()
    module_name, summary = COMMANDS[name]
    # Imports make many objects and no garbage. Collecting among them, now and at exit, would take tenths of a second.
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    try:
        module = importlib.import_module(f"procs.cli.{module_name}")
        parser = argparse.ArgumentParser(prog=f"tandemnav {name}", description=summary, allow_abbrev=False)
        getattr(module, f"add_{name}")(parser)
        return int(getattr(module, f"run_{name}")(parser.parse_args(words[1:])))
    except TandemError as error:
        print(f"tandemnav: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            raise
        print(f"tandemnav: cannot write {error.filename or 'to the disk'}: {error.strerror}", file=sys.stderr)
        return 1


def _show_commands(words: list[str]) -> int:
    if words == ["--version"]:
        from importlib.metadata import version

        print(version("tandemnav"))
        return 0
    if words and words[0] not in ("-h", "--help", "help"):
        print(f"tandemnav: unknown command {words[0]!r}; --help lists them", file=sys.stderr)
        return 2
    rows = "\n".join(f"  {name:<10} {summary}" for name, (_, summary) in COMMANDS.items())
    print(f"usage: tandemnav COMMAND [options]\n\n{rows}\n\nCOMMAND --help lists its options.")
    return 0 if words else 2
