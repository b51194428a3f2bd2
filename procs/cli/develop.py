"""`test`, `bench` and `soak`, which need a checkout."""

import argparse
import importlib.util
import os
import sys
from typing import NoReturn

from bridges.compiler.cache import KERNEL_FOLDERS
from procs.cli.compiling import compile_kernels
from protocol.config.paths import SOURCE_ROOT
from protocol.errors import InputError


def add_test(parser: argparse.ArgumentParser) -> None:
    _pass_on(parser, "paths and options for pytest")


def add_bench(parser: argparse.ArgumentParser) -> None:
    _pass_on(parser, "benchmarks by name, and --quick")


def add_soak(parser: argparse.ArgumentParser) -> None:
    _pass_on(parser, "--hours H and --seed N")


def run_test(args: argparse.Namespace) -> int:
    # More workers than cores would starve the tests that run in real time.
    parallel = [] if args.words else ["--numprocesses", str(min(os.cpu_count() or 1, 4)), "--dist", "worksteal"]
    _hand_over("pytest", [*parallel, *args.words])


def run_bench(args: argparse.Namespace) -> int:
    _hand_over("tests.benchmarks", args.words)


def run_soak(args: argparse.Namespace) -> int:
    _hand_over("tests.soak", args.words)


def _pass_on(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.prefix_chars = "\0"  # so that options count as words
    parser.add_argument("words", nargs="*", help=meaning)


def _hand_over(module: str, words: list[str]) -> NoReturn:
    if not (SOURCE_ROOT / "run.py").exists() or importlib.util.find_spec("pytest") is None:
        raise InputError("tests, benchmarks and the soak run in a checkout: python3 run.py test, bench or soak")
    if not {"-h", "--help"} & set(words):
        compile_kernels(KERNEL_FOLDERS)
    os.chdir(SOURCE_ROOT)
    os.execv(sys.executable, [sys.executable, "-m", module, *words])
