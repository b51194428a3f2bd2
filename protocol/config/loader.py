"""Builds `Settings` from a profile, the user's robot file and `--set` overrides, in that order."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from protocol.config.devices import OWN_DRIVER_PATTERN, SELECTING_KEYS
from protocol.config.paths import CONFIG_FOLDER
from protocol.config.settings import Settings
from protocol.config.text import read_text
from protocol.errors import InputError

ROBOT_FILE_VERSION = 1
MAX_NESTING = 8
PROFILE_DIR = CONFIG_FOLDER / "robots"
_SEPARATORS = re.compile(r"[\s_-]")
_MAKES = re.compile(r"^(?:rplidar|ydlidar|ldrobot|neato)")

Table = dict[str, Any]


def profile_names() -> list[str]:
    return sorted(path.stem for path in PROFILE_DIR.glob("*.toml"))


def load_settings(robot: str = "sim", overrides: Sequence[str] = ()) -> Settings:
    """`robot` is a profile's name or a file; each override is `section.key=value`."""
    settings = apply_overrides(_convert(_read_robot(robot), robot), overrides)
    beside = [] if robot.lower() in profile_names() else [Path(robot).expanduser().resolve().parent]
    return _locate_own_drivers(settings, [*beside, Path()])


def apply_overrides(settings: Settings, overrides: Sequence[str]) -> Settings:
    if not overrides:
        return settings
    table = msgspec.to_builtins(settings)
    for override in overrides:
        table = _merge(table, _parse_override(override))
    return _convert(table, "--set")


def _locate_own_drivers(settings: Settings, folders: Sequence[Path]) -> Settings:
    """Puts the absolute folder before each `module:Class` found in `folders`, so that every process finds it too."""
    for section, key in (*SELECTING_KEYS.items(), ("jobs", "planner"), ("jobs", "controller")):
        location, colon, name = getattr(getattr(settings, section), key).rpartition(":")
        within, slash, module = location.rpartition("/")
        top = module.partition(".")[0]
        for folder in folders if colon else ():
            home = folder / os.path.expanduser(within + slash)
            if os.path.isfile(home / f"{top}.py") or ("." in module and os.path.isdir(home / top)):
                located = msgspec.structs.replace(
                    getattr(settings, section), **{key: f"{home.resolve()}/{module}:{name}"}
                )
                settings = msgspec.structs.replace(settings, **{section: located})
                break
    return settings


def _read_robot(robot: str) -> Table:
    if robot.lower() in profile_names():
        path = PROFILE_DIR / f"{robot.lower()}.toml"
    elif (path := Path(robot).expanduser()).suffix.lower() != ".toml" and not path.is_file():
        raise InputError(f"unknown robot {robot!r}: give a .toml file or one of {', '.join(profile_names())}")
    table = {key.lower(): value for key, value in _parse_toml(read_text(path), str(path)).items()}
    if not table:
        raise InputError(f'{path}: holds no settings; it needs at least a line such as profile = "arduino"')
    version = table.pop("version", ROBOT_FILE_VERSION)
    if str(version).strip() != str(ROBOT_FILE_VERSION):
        raise InputError(f"{path}: version is {version!r}, and this release reads version {ROBOT_FILE_VERSION}")
    parent = table.pop("profile", None)
    if parent is not None and str(parent).strip().lower() not in profile_names():
        raise InputError(f"{path}: unknown profile {parent!r}; there are {', '.join(profile_names())}")
    own = _normalise(table, inspect.type_info(Settings), str(path), "")
    return own if parent is None else _merge(_read_robot(parent.strip()), own)


def _parse_toml(text: str, source: str) -> Table:
    try:
        table = tomllib.loads(text) if not re.search(r"(\.[\w\"' -]+){64}", text) else None
    except RecursionError:
        table = None
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    if table is None or _too_deep(table, MAX_NESTING):
        raise InputError(f"{source}: nested deeper than the limit of {MAX_NESTING} levels")
    return table


def _too_deep(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_too_deep(child, levels - 1) for child in children)


def _parse_override(override: str) -> Table:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or key.count(".") != 1:
        raise InputError(f"--set {override}: expected SECTION.KEY=VALUE, such as lidar.port=/dev/ttyUSB0")
    section, name = key.split(".")
    value = _parse_toml(f"value = {text}", f"--set {key}")["value"] if text.startswith("[") else text
    return _normalise({section: {name: value}}, inspect.type_info(Settings), "--set", "")


def _normalise(value: Any, kind: inspect.Type, source: str, key: str) -> Any:
    """Folds the letter case of names and choices, and refuses unknown names and non-finite numbers."""
    while isinstance(kind, inspect.Metadata):
        if kind.extra and "choices" in kind.extra:
            return _device_name(value, kind.extra["choices"], source, key)
        kind = kind.type
    if isinstance(kind, inspect.StructType) and isinstance(value, dict):
        return _normalise_table(value, {field.name: field.type for field in kind.fields}, source, key)
    if isinstance(value, list):
        item_kind = getattr(kind, "item_type", inspect.AnyType())
        return [_normalise(item, item_kind, source, key) for item in value]
    if isinstance(kind, inspect.IntType) and isinstance(value, str) and re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", value):
        return int(value, 16)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{source}: {key} must be a finite number")
    if isinstance(kind, inspect.LiteralType):
        choices = {str(choice): choice for choice in kind.values}
        if (choice := str(value).strip().lower()) not in choices:
            raise InputError(f"{source}: {key} is {value!r}, but must be one of {', '.join(choices)}")
        return choices[choice]
    return value


def _device_name(value: object, choices: Sequence[str], source: str, key: str) -> str:
    """A row's name as a label may spell it, such as `LDS-01` or `RPLIDAR A1`, or `module:Class` as it is written."""
    text = str(value).strip()
    if re.fullmatch(OWN_DRIVER_PATTERN, own := text.replace(".py:", ":")):
        return own
    names = {_SEPARATORS.sub("", name): name for name in choices}
    if (name := names.get(_MAKES.sub("", _SEPARATORS.sub("", text.lower())))) is None:
        raise InputError(f"{source}: {key} is {value!r}, but must be one of {', '.join(choices)}")
    return name


def _normalise_table(table: Table, fields: dict[str, inspect.Type], source: str, parent: str) -> Table:
    normal: Table = {}
    for written, value in table.items():
        name = written.strip().lower().replace("-", "_")
        key = f"{parent}.{name}" if parent else name
        if name not in fields:
            raise InputError(f"{source}: unknown setting {key}; {_suggest(name, fields, parent)}")
        if name in normal:
            raise InputError(f"{source}: {key} is given twice")
        normal[name] = _normalise(value, fields[name], source, key)
    return normal


def _suggest(name: str, known: Iterable[str], parent: str) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    if close:
        return f"did you mean {f'{parent}.{close[0]}' if parent else close[0]}?"
    return f"{f'[{parent}] has' if parent else 'the sections are'} {', '.join(known)}"


def _merge(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged


def _convert(table: Table, source: str) -> Settings:
    try:
        return msgspec.convert(table, Settings, strict=False)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$.")
        raise InputError(f"{source}: {where.rstrip('`')}: {problem.replace('`', '')}") from None
