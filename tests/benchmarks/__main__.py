"""Runs the benchmarks and prints each figure beside its target."""

import argparse
import importlib
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))


def run(name, quick):
    """Returns how many targets were missed, and whether the benchmark was cut short."""
    missed = 0
    try:
        module = importlib.import_module(f"tests.benchmarks.bench_{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        for figure in module.measure(quick):
            missed += not figure.met
            verdict = f"{'met' if figure.met else 'MISSED'} ({figure.target})" if figure.target else ""
            print(f"  {figure.name:<62} {figure.value:>9.4g} {figure.unit:<6} {verdict}  {figure.note}", flush=True)
    except pytest.skip.Exception as reason:
        print(f"  {name} SKIPPED, so the rest of its targets do not count as met: {reason}")
        return missed, True
    return missed, False


def main():
    parser = argparse.ArgumentParser(prog="tandemnav bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="fewer cases of each")
    args = parser.parse_args()
    if unknown := sorted(set(args.names) - set(NAMES)):
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(NAMES)}")
    results = {name: run(name, args.quick) for name in args.names or NAMES}
    missed, skipped = sum(count for count, _ in results.values()), [name for name in results if results[name][1]]
    print(f"\nTargets missed: {missed}. Benchmarks skipped: {', '.join(skipped) or 'none'}")
    return 1 if missed or skipped else 0


if __name__ == "__main__":
    sys.exit(main())
