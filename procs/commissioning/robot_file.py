"""Writes and edits a user's robot file, keeping its comments."""

from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from protocol.config.loader import ROBOT_FILE_VERSION
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.files import write_atomically

DEFAULT_FILE = Path("robot.toml")
OF_ONE_RUN = ("dashboard.port",)  # settings that say nothing of the robot, and are never saved from `--set`
Changes = dict[str, Any]  # by `section.key`


def new_file(profile: str) -> str:
    heading = "# My robot. What is not set here comes from the profile; docs/settings.md lists every setting."
    return f'{heading}\nversion = {ROBOT_FILE_VERSION}\nprofile = "{profile}"\n'


def overridden(settings: Settings, overrides: list[str]) -> Changes:
    """The values that `--set` gave, as they were understood."""
    keys = [".".join(map(_fold, override.partition("=")[0].split("."))) for override in overrides]
    return {
        key: value_of(settings, key) for key in keys if key not in OF_ONE_RUN and value_of(settings, key) is not None
    }


def value_of(settings: Settings, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(settings, section), name)


def edit(text: str, changes: Changes, comments: Mapping[str, str]) -> str:
    """Only new lines get a comment; a line that was there keeps its own."""
    try:
        document = tomlkit.parse(text)
    except TOMLKitError as error:
        raise InputError(f"cannot edit the robot file: {error}") from None
    for key, value in changes.items():
        section, name = key.split(".")
        table = document.setdefault(_as_written(document, section), tomlkit.table())
        written = _as_written(table, name)
        item = tomlkit.item(value)
        if written not in table and key in comments and isinstance(table, tomlkit.items.Table):
            item.comment(comments[key])
        table[written] = item
    return tomlkit.dumps(document)


def place(out: Path | None, emulated: bool, usual: Path = DEFAULT_FILE) -> Path:
    """Where to save. Unless the user says so, an emulator's figures never replace a real robot's."""
    usual = usual.with_stem(f"{usual.stem}-sim") if emulated and not usual.stem.endswith("-sim") else usual
    return usual if out is None else out / usual.name if out.is_dir() else out


def check_writable(path: Path, may_exist: bool, advice: str) -> None:
    """Called before any slow work, so that none is lost."""
    if path.is_dir() or (path.exists() and not may_exist):
        raise InputError(f"{path} already exists; {advice}")
    trial = path.resolve().with_name(f".{path.name}.trial")
    try:
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def save(path: Path, text: str) -> None:
    try:
        write_atomically(path.resolve(), text.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. It would have held:\n{text}") from None


def _fold(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def _as_written(table: MutableMapping[str, Any], name: str) -> str:
    return next((written for written in table if _fold(written) == name), name)
