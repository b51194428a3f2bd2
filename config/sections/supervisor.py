"""Starting, watching and restarting processes."""

from typing import Annotated

from config.sections import Section, about


class Supervisor(Section, frozen=True):
    hang_timeout: Annotated[float, about("Silence after which a process counts as hung", gt=0, le=600)] = 2.0
