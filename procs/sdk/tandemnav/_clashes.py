"""Names a user's module that hides a package of Tandem's. It can import none of those, and never runs the user's."""

from importlib.util import find_spec
from pathlib import Path


def require_ours(*packages: str) -> None:
    for package in packages:
        origin = getattr(find_spec(package), "origin", None)
        if origin and not Path(origin).parent.with_name("procs").joinpath("table.py").exists():
            raise ImportError(f"{origin} clashes with Tandem's package {package}; rename yours")


require_ours("protocol")  # before `tandemnav` imports it
