"""Simulates whole lives of a robot under random mishaps, and checks its promises. Exits with 1 if one was broken."""

import argparse
import functools
import math
import multiprocessing
import os
import secrets
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.soak.events import EVENTS
from tests.soak.life import DAY_S, DAYS, draw_life
from tests.soak.trial import MOST_RERUNS, live

LIFE_HOURS = DAYS * DAY_S / 3600  # of troubles, beside exploring and the calm end of each day
STORY_LINES = 40


def hours(text):
    if not 0 < (value := float(text)) <= 10_000:
        raise ValueError(text)
    return value


def live_seed(seed, reruns):
    life = draw_life(seed)
    return life, *live(life, reruns)


def report(life, failure, folder):
    folder.mkdir(parents=True, exist_ok=True)
    failure.picture.save(picture := folder / f"seed-{life.seed}.png")
    home = Path(life.home).stem if isinstance(life.home, str) else "a generated home"
    print(f"\nBROKEN: {failure.promise}: {failure.detail}")
    print(f"Seed {life.seed}, day {failure.day}: {life.robot_name} in {home}")
    print(*failure.story[-STORY_LINES:], sep="\n")
    print(f"Events: {', '.join(event.kind for event in failure.events) or 'none'}. Picture: {picture}")
    print(f"To repeat it: python3 run.py soak --seed {life.seed}\n", flush=True)


def summarise(counts, broken, lives):
    spent = counts["seconds"] / 3600
    print(f"\n{lives} lives, {spent:.1f} hours of robot time. Events an hour:")
    print(", ".join(f"{kind} {counts[kind] / spent:.1f}" for kind in EVENTS))
    print(
        f"Feasible errands done: {counts['done']} of {counts['feasible']}. Needed a person: {counts['needed a person']}"
    )
    print(f"Lives that broke a promise: {sum(map(len, broken.values()))}")
    for promise, seeds in sorted(broken.items()):
        print(f"  {promise}: seeds {', '.join(map(str, sorted(seeds)))}")


def main():
    parser = argparse.ArgumentParser(prog="tandemnav soak", description=__doc__)
    parser.add_argument("--hours", type=hours, help="of robot time; default 1, or one life if there is a seed")
    parser.add_argument("--seed", type=int, help="of the first life, which the others count up from; default random")
    parser.add_argument("--no-shrink", action="store_true", help="report each failure with all its events")
    parser.add_argument("--out", type=Path, default=Path("runs/soak"), help="for pictures; default %(default)s")
    args = parser.parse_args()
    first = secrets.randbelow(10**9) if args.seed is None else args.seed
    if first < 0:
        parser.error("--seed cannot be negative")
    lives = math.ceil((args.hours or (1 if args.seed is None else LIFE_HOURS)) / LIFE_HOURS)

    counts, broken, work = Counter(), {}, functools.partial(live_seed, reruns=0 if args.no_shrink else MOST_RERUNS)
    with multiprocessing.Pool(min(lives, len(os.sched_getaffinity(0)))) as pool:
        for done, (life, its_counts, failure) in enumerate(pool.imap_unordered(work, range(first, first + lives)), 1):
            counts += its_counts
            verdict = failure.promise if failure else "kept its promises"
            print(f"[{done}/{lives}] seed {life.seed}, {life.robot_name}: {verdict}", flush=True)
            if failure:
                broken.setdefault(failure.promise, []).append(life.seed)
                report(life, failure, args.out)
    summarise(counts, broken, lives)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
