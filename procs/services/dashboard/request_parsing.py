"""Reads a request's fields from JSON, a form or the query, whatever content type it claims."""

import json
import re
from collections.abc import Mapping
from typing import Any, TypeVar
from urllib.parse import parse_qsl

import msgspec

from procs.services.dashboard.replies import Refusal

Body = TypeVar("Body", bound=msgspec.Struct)

_FORM = re.compile(rb"\w+=")


def parse_body(kind: type[Body], data: bytes, query: Mapping[str, str]) -> Body:
    """The request as a `kind`. Whatever is wrong with it raises a `Refusal` that names the field."""
    texts = {name: value for name, value in query.items() if name != "token"}
    values = {}
    if _FORM.match(data):
        texts |= dict(parse_qsl(data.decode(errors="replace").strip(), keep_blank_values=True))
    elif data.strip():
        values = _parse_json(data)
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    if unknown := (texts.keys() | values.keys()) - fields.keys():
        known = f"the fields are {', '.join(fields)}" if fields else "this request takes none"
        raise Refusal(400, f"unknown field; {known}", min(unknown)[:64] or '""')
    if missing := [name for name, field in fields.items() if field.required and name not in texts | values]:
        raise Refusal(400, "is missing", missing[0])
    given = {name: _convert(name, text, fields[name].type, strict=False) for name, text in texts.items()}
    given |= {name: _convert(name, value, fields[name].type, strict=True) for name, value in values.items()}
    return kind(**given)


def _parse_json(data: bytes) -> dict[str, Any]:
    # The standard parser reads NaN, a BOM and UTF-16, so that the fault can then be put down to a field.
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise Refusal(400, f"is not JSON: {error}", "body") from None
    if not isinstance(document, dict):
        raise Refusal(400, "must be a JSON object", "body")
    return document


def _convert(name: str, value: Any, kind: Any, strict: bool) -> Any:
    try:
        if not strict and isinstance(msgspec.inspect.type_info(kind), msgspec.inspect.VarTupleType):
            # A form has no lists, so one comes as JSON text or as names between commas.
            if value.lstrip().startswith("["):
                return msgspec.json.decode(value, type=kind)
            value = [item.strip() for item in value.split(",")]
        return msgspec.convert(value, kind, strict=strict)
    except (msgspec.DecodeError, UnicodeError, OverflowError):
        raise Refusal(400, f"must be {_describe(msgspec.inspect.type_info(kind))}", name) from None


def _describe(kind: msgspec.inspect.Type) -> str:
    types = msgspec.inspect
    match kind:
        case types.Metadata():
            return _describe(kind.type)
        case types.UnionType():
            return _describe(kind.types[0])
        case types.LiteralType():
            return f"one of {', '.join(map(str, kind.values))}"
        case types.FloatType() if kind.gt is not None:
            return f"a number above {kind.gt:g} and at most {kind.le:g}"
        case types.FloatType():
            return f"a number from {kind.ge:g} to {kind.le:g}"
        case types.IntType():
            return f"a whole number from {kind.ge} to {kind.le}"
        case types.StrType():
            return f"text of {kind.min_length} to {kind.max_length} characters"
        case types.VarTupleType():
            count = kind.max_length if kind.min_length == kind.max_length else f"{kind.min_length} to {kind.max_length}"
            return f"a list of {count} items, each {_describe(kind.item_type)}"
        case types.TupleType():
            return f"[x, y], with each {_describe(kind.item_types[0])}"
    return "true or false"
