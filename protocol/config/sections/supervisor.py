"""Starting, watching, recording and splitting the processes."""

import re
from typing import Annotated, Literal

from protocol.config.sections import Section, about

MAX_OWN_PROCESSES = 16


class OwnProcess(Section, frozen=True):
    name: Annotated[str, about("Its name in `status`", pattern=r"^[a-z][a-z0-9_-]{0,23}\Z")]
    command: Annotated[tuple[str, ...], about("Its program and arguments", min_length=1, max_length=64)]


class Supervisor(Section, frozen=True):
    hang_timeout: Annotated[
        float, about("Silence after which a process counts as hung; five times this while it computes", ge=1, le=600)
    ] = 2.0
    start_timeout: Annotated[
        float, about("Longest wait for a process to get ready, once its kernels are compiled", ge=1, le=3600)
    ] = 90.0
    crash_limit: Annotated[int, about("Short lives in a row that make a crash loop", ge=1, le=1000)] = 6
    processes: Annotated[
        tuple[OwnProcess, ...],
        about("Your own processes, each with a `name` and a `command` list", max_length=MAX_OWN_PROCESSES),
    ] = ()
    link: Annotated[
        str,
        about("`ADDRESS:PORT` to listen on for the laptop that runs `mapper` and `planner`; empty runs them here"),
    ] = ""
    link_key: Annotated[str, about("The link's key file, made if missing; empty is ~/.config/tandemnav/link.key")] = ""
    record: Annotated[bool, about("Record the bus, and the tapes for exact replay")] = True
    record_limit_mb: Annotated[
        float, about("Disk space for one run's recording and tapes, half each", ge=2, le=10**7)
    ] = 2000.0
    pack_scans: Annotated[
        Literal["in_site", "always", "never"],
        about("When to pack the recording's scans, which are then much smaller, but need Tandem to read them"),
    ] = "in_site"

    def __post_init__(self) -> None:
        if self.link and not is_host_and_port(self.link):
            raise ValueError(f"link is {self.link!r}, but must be ADDRESS:PORT, such as 0.0.0.0:8700")


def is_host_and_port(text: str) -> bool:
    match = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", text, re.ASCII)
    return match is not None and 0 < int(match[1]) < 2**16
