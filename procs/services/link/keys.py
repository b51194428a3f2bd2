"""The key file. The robot makes it, and whoever has a copy may join."""

import os
from pathlib import Path
from typing import Annotated

import msgspec
import zmq

from protocol.config.text import read_text
from protocol.errors import InputError

KEY_VERSION = 1

Secret = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class Keys(msgspec.Struct, frozen=True):
    """Each side's CURVE secret key, in Z85."""

    version: int
    robot: Secret
    laptop: Secret


def key_path(setting: str = "") -> Path:
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    return Path(setting).expanduser() if setting else folder / "tandemnav" / "link.key"


def read_keys(path: Path) -> Keys:
    try:
        keys = msgspec.json.decode(read_text(path), type=Keys)
        for secret in (keys.robot, keys.laptop):
            zmq.curve_public(secret.encode())
    except (ValueError, RecursionError, zmq.ZMQError):
        raise InputError(f"{path} is not a link key; copy the robot's file unchanged") from None
    if keys.version != KEY_VERSION:
        raise InputError(f"{path}: version is {keys.version}, and this release reads version {KEY_VERSION}")
    return keys


def read_or_make_keys(path: Path) -> Keys:
    if not path.exists():
        keys = Keys(KEY_VERSION, zmq.curve_keypair()[1].decode(), zmq.curve_keypair()[1].decode())
        partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
                file.write(msgspec.json.encode(keys) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            raise InputError(f"cannot write the link key {path}: {error.strerror}") from None
    return read_keys(path)
