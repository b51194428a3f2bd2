"""Generates the tables of topics, settings and devices: `.venv/bin/python -m tests.support.reference`."""

import json
import typing

import msgspec

from protocol.config.devices import DEVICE_ROWS, SELECTING_KEYS
from protocol.config.settings import Settings
from protocol.order_table import ORDERS
from protocol.topics import EVERY_PROCESS, TOPICS
from tests.support.shared import ROOT

MARK = "<!-- The rest is generated: .venv/bin/python -m tests.support.reference -->\n"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cell.replace('|', chr(92) + '|') for cell in line)} |\n" for line in lines)


def prose(documented):
    return " ".join((documented.__doc__ or "").split())


def field_names(kind):
    return ", ".join(f"`{field.name}`" for field in msgspec.structs.fields(kind))


def messages():
    topics = [
        [
            f"`{topic.name}`",
            f"`{topic.type.__name__}`",
            "all" if topic.publishers == EVERY_PROCESS else ", ".join(topic.publishers),
            f"{topic.rate_hz:g}" if topic.rate_hz else "events",
            "yes" * topic.latched,
            "yes" * topic.skippable,
        ]
        for topic in TOPICS
    ]
    types = [[f"`{topic.type.__name__}`", field_names(topic.type), prose(topic.type)] for topic in TOPICS]
    commands = [
        [f"`{row.type.__name__}`", field_names(row.type), row.answered_by, "yes" * row.moves, prose(row.type)]
        for row in ORDERS
    ]
    return (
        f"\n## Topics\n\n{table(['Topic', 'Type', 'Sent by', 'Hz', 'Latched', 'Skippable'], topics)}"
        f"\n## Types\n\n{table(['Type', 'Fields', 'Meaning'], types)}"
        f"\n## Commands of an order\n\n{table(['Command', 'Fields', 'Answered by', 'Moves', 'Meaning'], commands)}"
    )


def setting_row(field, default):
    kind, meta = typing.get_args(field.type)[:2]
    is_literal = typing.get_origin(kind) is typing.Literal
    if choices := typing.get_args(kind) if is_literal else (meta.extra or {}).get("choices"):
        allowed = ", ".join(f"`{choice}`" for choice in choices)
    else:
        bounds = (("> ", meta.gt), ("≥ ", meta.ge), ("< ", meta.lt), ("≤ ", meta.le))
        allowed = ", ".join(f"{sign}{bound:.10g}" for sign, bound in bounds if bound is not None)
    shown = "not set" if default is None else f"`{json.dumps(msgspec.to_builtins(default))}`"
    return [f"`{field.name}`", shown, allowed, meta.description]


def settings():
    text = ""
    for section in msgspec.structs.fields(Settings):
        defaults = getattr(Settings(), section.name)
        rows = [setting_row(field, getattr(defaults, field.name)) for field in msgspec.structs.fields(section.type)]
        text += f"\n## [{section.name}]\n\n{table(['Key', 'Default', 'Allowed', 'Meaning'], rows)}"
    return text


def device_row(row):
    lidar, rating = row.lidar, ""
    if lidar:
        rating = f"{lidar.turn_hz:g} Hz, {lidar.range_min:g} to {min(lidar.range_max, Settings().lidar.range_max):g} m"
    setting = f'`{row.section}.{SELECTING_KEYS[row.section]} = "{row.name}"`'
    return [row.title, setting, str(row.baud or "I2C or GPIO"), rating, row.tested or "nothing", "no"]


def devices():
    header = ["Device", "Setting", "Baud", "Turn rate, range used", "Also checked against", "Tried as hardware"]
    return "\n" + table(header, [device_row(row) for row in DEVICE_ROWS if row.driver])


def pages():
    """Each generated page, with the text that it should have."""
    tables = {ROOT / f"docs/{make.__name__}.md": make() for make in (messages, settings, devices)}
    return {path: path.read_text().partition(MARK)[0] + MARK + text for path, text in tables.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
