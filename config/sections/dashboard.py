"""The web page and the HTTP API."""

from typing import Annotated

from config.sections import Section, about


class Dashboard(Section, frozen=True):
    port: Annotated[int, about("TCP port; 0 picks a free one", ge=0, le=65535)] = 8600
