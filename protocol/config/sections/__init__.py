"""One module for each part of the settings. Lengths are metres, times seconds, angles radians unless named `_deg`."""

from typing import Any

import msgspec


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Fields are `Annotated[type, about("What it is", limits...)]`; the settings page is generated from them."""


def about(description: str, **limits: Any) -> msgspec.Meta:
    """`limits` are msgspec's: `gt`, `ge`, `le`, `max_length` and so on."""
    return msgspec.Meta(description=description, **limits)
