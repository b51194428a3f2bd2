"""The size of the micro:bit's firmware, and its memory under the Unix MicroPython.

That MicroPython has 64-bit pointers, so its figures lie above a micro:bit's. The heap is capped at 64 KiB, and is read
after a collection once a second, over a minute of wandering; it includes the stand-in for the `microbit` module.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from bridges.sim.floor_plans import furnished_room
from tests.benchmarks.figure import Figure
from tests.support.command import tandemnav
from tests.support.maqueens import Bare
from tests.support.micropython_runs import FILE_SYSTEM_CHUNKS, HEAP_BYTES, chunks, flashed, navigator_bytes


def measure(quick):
    with TemporaryDirectory() as scratch:
        folder, bare = Path(scratch), Bare(furnished_room(1000))
        tandemnav("firmware", "microbit", "--out", folder, check=True)
        yield Figure("files", sum(path.stat().st_size for path in folder.iterdir()) / 1000, "kB", at_most=20)
        with flashed(bare.rig, folder) as microbit:
            for seconds in (15 if quick else 65, 1):
                bare.press("A")
                bare.run(seconds)
        assert not microbit.printed, microbit.printed
        used = chunks({path.name: path.stat().st_size for path in folder.iterdir()})
        yield Figure("file system used, with a saved grid", used, "chunks", at_most=FILE_SYSTEM_CHUNKS)
        yield Figure("heap in use", microbit.most_heap / 1024, "KiB", note=f"of {HEAP_BYTES // 1024}")
        yield Figure("the navigator's state", navigator_bytes(folder), "bytes", at_most=2000)
