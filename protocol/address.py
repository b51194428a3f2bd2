"""Where a running robot's sockets are: a folder that only its user can enter."""

import errno
import json
import os
import socket
import stat
from dataclasses import dataclass
from pathlib import Path

from protocol.errors import InputError, NotRunning
from protocol.files import write_atomically

DEFAULT_NAME = "default"
NAME_VARIABLE = "TANDEMNAV_NAME"
PROCESS_VARIABLE = "TANDEMNAV_PROCESS"
ROOT_VARIABLE = "TANDEMNAV_RUNTIME_DIR"
_MAX_SOCKET_PATH = 103


def runtime_root() -> Path:
    """Not under XDG_RUNTIME_DIR or TMPDIR, which differ between a service and a login of the same user."""
    root = Path(os.environ.get(ROOT_VARIABLE) or f"/tmp/tandemnav-{os.getuid()}").absolute()
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        info = root.lstat()
    except OSError as error:
        raise InputError(f"cannot make {root}: {error.strerror}; set {ROOT_VARIABLE} to another folder") from None
    if not stat.S_ISDIR(info.st_mode) or info.st_uid != os.getuid():
        raise InputError(f"{root} is not a folder of yours; set {ROOT_VARIABLE} to another")
    return root


@dataclass(frozen=True)
class Address:
    """One robot's sockets."""

    name: str
    folder: Path

    @classmethod
    def of(cls, name: str) -> "Address":
        return cls(name, runtime_root() / name)

    @property
    def control(self) -> str:
        return self._socket("control")

    @property
    def stop_socket(self) -> str:
        """Where `motor` takes stops directly, for when the supervisor does not answer."""
        return self._socket("stop")

    def endpoint(self, process: str) -> str:
        """Where that process publishes."""
        return f"ipc://{self._socket(f'{process}.pub')}"

    def simulated_port(self, port: str) -> Path:
        """Where the simulator links the pseudo-terminal that stands in for a port."""
        return self.folder / f"{port}.tty"

    def create(self) -> None:
        self.folder.mkdir(mode=0o700, exist_ok=True)
        self.folder.chmod(0o700)

    def announce(self, processes: list[str], guests: list[str]) -> None:
        """Says who publishes here. `guests` are not in the topic table, and may publish any topic."""
        roster = json.dumps({"processes": processes, "guests": guests})
        write_atomically(self.folder / "roster.json", roster.encode(), durable=False)

    def roster(self) -> tuple[list[str], list[str]] | None:
        try:
            roster = json.loads((self.folder / "roster.json").read_bytes())
        except FileNotFoundError:
            return None
        return roster["processes"], roster["guests"]

    def is_running(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            return probe.connect_ex(self.control) in (0, errno.EAGAIN)  # a frozen supervisor's queue fills up

    def _socket(self, file: str) -> str:
        path = str(self.folder / file)
        if len(os.fsencode(path)) > _MAX_SOCKET_PATH:
            raise InputError(f"{path} is too long for a socket; use a shorter name, or a shorter {ROOT_VARIABLE}")
        return path


def find_robot(name: str | None = None) -> Address:
    """The robot of that name; with none, the one that started this process, the only one, or the default one."""
    if name := name or os.environ.get(NAME_VARIABLE):
        return Address.of(name)
    running = running_robots()
    if not running:
        raise NotRunning("no robot is running; start one with `tandemnav up`")
    if len(running) > 1 and DEFAULT_NAME not in running:
        raise InputError(f"several robots are running; choose with --name: {', '.join(running)}")
    return Address.of(running[0] if len(running) == 1 else DEFAULT_NAME)


def running_robots() -> list[str]:
    names = sorted(path.parent.name for path in runtime_root().glob("*/control"))
    return [name for name in names if Address.of(name).is_running()]
