"""What one run is asked to do. Every process is built from this alone."""

from pathlib import Path
from typing import Literal

import msgspec

from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.geometry import Transform
from protocol.messages import Cover, Patrol

RUN_FILE = "run.json"
RUN_FILE_VERSION = 1
START_FOLDER = "start"  # in a run folder: copies of what the run began with, so that it replays whatever changes later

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
    job: Patrol | Cover | None = None  # an order that an `up` run gives itself, and ends with
    saved_notes: str | None = None  # the run's copy of the saved map's notes, to read in place of the map's own

    @property
    def path(self) -> Path:
        return Path(self.folder)

    @property
    def command(self) -> str:
        """The command that started the run."""
        return type(self.job).__name__.lower() if self.job else self.mission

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
        return _moved_to(msgspec.json.decode(data, type=RunSpec), folder)
    except OSError as error:
        raise InputError(f"{folder} is not a run folder: {RUN_FILE}: {error.strerror}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path}: {error}") from None


def _moved_to(spec: RunSpec, folder: Path) -> RunSpec:
    def follow(named: str | None) -> str | None:
        inside = named is not None and Path(named).is_relative_to(spec.path / START_FOLDER)
        return str(folder / Path(str(named)).relative_to(spec.path)) if inside else named

    return msgspec.structs.replace(
        spec, folder=str(folder), saved_map=follow(spec.saved_map), saved_notes=follow(spec.saved_notes)
    )
