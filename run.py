#!/usr/bin/env python3
"""Runs `tandemnav` from this checkout, first installing what it needs into `.venv`."""

from __future__ import annotations

import fcntl
import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
UNFINISHED = VENV / "unfinished"
NO_VENV = "run.py: that failed. On Debian or Raspberry Pi OS: sudo apt install python3-venv"
EXTRAS = {"profile": ["profile"], "test": ["test"], "soak": ["test"], "bench": ["test", "bench"]}
BAG_MARKS = (b"#ROSBAG", b"SQLite format", b"\x89MCAP", b"\x28\xb5\x2f\xfd")  # the last is zstd's


def is_bag(path: Path) -> bool:
    try:
        if path.is_dir():
            return (path / "metadata.yaml").exists() or any(is_bag(each) for each in path.iterdir() if each.is_file())
        if not path.is_file() or path.with_name("run.json").exists():  # a run's own recording needs no extra
            return False
        with path.open("rb") as file:
            return file.read(16).startswith(BAG_MARKS)
    except (OSError, ValueError):
        return False


def extras_for(words: list[str]) -> list[str]:
    if words[:1] == ["map"] and any(is_bag(Path(word)) for word in words[1:]):
        return ["bags"]
    return EXTRAS.get(words[0], []) if words else []


def stamp(part: str) -> Path:
    """Exists once this part is installed, for this place and these requirements."""
    wanted = bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes() + (ROOT / "requirements.lock").read_bytes()
    return VENV / f"installed-{part}-{hashlib.sha256(wanted).hexdigest()[:12]}"


def is_installed(parts: list[str]) -> bool:
    return PYTHON.exists() and all(stamp(part).exists() for part in parts)


def step(doing: str, *command: str | Path) -> bool:
    """The command's output is shown only if it fails, so Ctrl-C brings no traceback."""
    print(f"{doing} ...", file=sys.stderr, flush=True)
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, cwd=ROOT)
    if result.returncode:
        print(result.stdout.decode(errors="replace"), end="", file=sys.stderr)
    return result.returncode == 0


def make_environment() -> None:
    """One that the user made is kept. One whose first install was cut short may hold half a package."""
    if not PYTHON.exists() or UNFINISHED.exists():
        bare = sys.executable, "-m", "venv", "--clear", "--without-pip", VENV
        if not step(f"Making a Python environment in {VENV}", *bare):
            sys.exit(NO_VENV)
        UNFINISHED.touch()
    if not (VENV / "bin" / "pip").exists() and not step("Adding pip", PYTHON, "-m", "ensurepip", "--default-pip"):
        sys.exit(NO_VENV)


def install(extras: list[str]) -> None:
    make_environment()
    suffix = f"[{','.join(extras)}]" if extras else ""
    quickly = "--quiet", "--no-input", "--disable-pip-version-check", "--no-compile"
    pip = str(PYTHON), "-m", "pip", "install", *quickly, "--editable", f".{suffix}"
    doing = f"Installing tandemnav{suffix} with numpy, numba, ZeroMQ and the rest. This happens once"
    # The tested versions may have no wheel for a newer Python or an older system.
    if not step(doing, *pip, "--constraint", "requirements.lock") and not step("Trying other versions", *pip):
        sys.exit("run.py: that failed. Check the network and that the system is 64-bit, then run the command again")
    # pip would byte-compile on one core, and the libraries' own tests too, which is most of its time.
    compile_all = PYTHON, "-m", "compileall", "-qq", "-j0", "-x", "site-packages/.*/tests/"
    folders = VENV / "lib", "protocol", "config", "bridges", "procs"
    subprocess.run([*compile_all, *folders], cwd=ROOT, capture_output=True)
    UNFINISHED.unlink(missing_ok=True)
    for part in ["core", *extras]:
        stamp(part).touch()


def main() -> None:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        sys.exit(f"run.py: Tandem needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    # A command whose settings need a library that is missing starts this script again, and names the extra.
    extras = [*extras_for(sys.argv[1:]), *filter(None, os.environ.get("TANDEMNAV_EXTRAS", "").split(","))]
    os.environ["TANDEMNAV_LAUNCHER"] = str(ROOT / "run.py")
    if not is_installed(["core", *extras]):
        if not os.access(VENV if VENV.exists() else ROOT, os.W_OK):
            sys.exit(f"run.py: cannot write {VENV}; use a checkout of your own, or pip install this folder")
        lock = os.open(ROOT, os.O_RDONLY)  # closed by exec
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_installed(["core", *extras]):
            install(extras)
    os.execv(PYTHON, [str(PYTHON), "-P", "-m", "procs.cli", *sys.argv[1:]])


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
