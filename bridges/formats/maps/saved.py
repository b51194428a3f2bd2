"""What `--map` may name."""

from pathlib import Path

from bridges.formats.maps.notes import load_notes
from bridges.formats.maps.ros import MAP_FILE, read_ros_map
from protocol.config.run import RUN_FILE, load_run
from protocol.errors import InputError
from protocol.state import journal_path, read_journal


def check_saved_map(named: str) -> str:
    """The absolute path of a run folder to go on mapping from, or of a ROS map to localise in.

    A folder with no map of its own making, such as a copy of the map files alone, stands for its `map.yaml`.
    """
    path = Path(named).expanduser()
    if not path.exists():
        raise InputError(f"--map {named}: no such file or folder")
    if (path / RUN_FILE).is_file() and (used := _ros_map_used_by(path)):
        path = path / MAP_FILE if (path / MAP_FILE).is_file() else used
    if path.is_dir() and not read_journal(path, "mapper"):
        journal = journal_path(path, "mapper")
        if journal.exists():
            raise InputError(f"{journal}: empty or damaged, so mapping cannot go on; to localise, name a {MAP_FILE}")
        if not (path / MAP_FILE).is_file():
            raise InputError(f"--map {named}: the folder has no {journal.name} and no {MAP_FILE}")
        path /= MAP_FILE
    if not path.is_dir() and not read_ros_map(path).free.any():
        raise InputError(f"--map {named}: the map has no free floor; check its negate and free_thresh")
    load_notes(path)
    return str(path.absolute())


def _ros_map_used_by(run_folder: Path) -> Path | None:
    used = Path(load_run(run_folder).saved_map or ".")
    return used if used.is_file() or used.suffix.lower() in (".yaml", ".yml") else None
