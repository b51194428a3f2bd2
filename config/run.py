"""What one run is asked to do. Every process is built from this alone."""

from pathlib import Path
from typing import Literal

import msgspec

from config.settings import Settings
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.geometry import Transform

RUN_FILE = "run.json"
RUN_FILE_VERSION = 1

Mission = Literal["explore", "wander", "up", "map"]


class SimSpec(msgspec.Struct, frozen=True):
    """The hidden world. Only the simulator may read it."""

    world: str = "flat"
    start: Transform | None = None
    seed: int = 0


class RunSpec(msgspec.Struct, frozen=True):
    mission: Mission
    settings: Settings
    folder: str
    name: str = "default"
    sim: SimSpec | None = None
    saved_map: str | None = None
    duration: float | None = None
    lockstep: bool = False
    version: int = RUN_FILE_VERSION
    site: str | None = None  # the folder that is kept up to date; `saved_map` is then the run's copy of it

    @property
    def path(self) -> Path:
        return Path(self.folder)

    def save(self) -> None:
        write_atomically(self.path / RUN_FILE, msgspec.json.format(msgspec.json.encode(self)) + b"\n")


def load_run(folder: Path) -> RunSpec:
    """The run as it was started, with `folder` following it if it has been moved."""
    path = folder / RUN_FILE
    try:
        data = path.read_bytes()
        version = msgspec.json.decode(data, type=dict).get("version")
        if version != RUN_FILE_VERSION:
            raise InputError(f"{path}: version is {version!r}, and this release reads version {RUN_FILE_VERSION}")
        return msgspec.structs.replace(msgspec.json.decode(data, type=RunSpec), folder=str(folder))
    except OSError as error:
        raise InputError(f"{folder} is not a run folder: {RUN_FILE}: {error.strerror}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path}: {error}") from None
