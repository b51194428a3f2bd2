"""The OpenAPI description, made from the table of routes and the types that check the requests."""

from collections.abc import Sequence
from typing import Any

import msgspec

from procs.services.dashboard import schemas as api_schemas
from procs.services.dashboard.routes import ApiRoute
from protocol.client import Json

API_VERSION = "1"


def describe(routes: Sequence[ApiRoute], needs_token: bool) -> Json:
    kinds = list(dict.fromkeys([api_schemas.Failure, *(k for route in routes for k in (route.body, route.reply) if k)]))
    references, schemas = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    reference_to = dict(zip(kinds, references, strict=True))
    paths: dict[str, Json] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, reference_to, schemas)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Tandem",
            "version": API_VERSION,
            "description": "Metres, seconds and radians; x is forward.",
        },
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}] if needs_token else [],
    }


def _operation(route: ApiRoute, reference_to: dict[Any, Json], schemas: Json) -> Json:
    success = _as_json(reference_to[route.reply]) if route.reply else {"image/png": {}}
    failure = _as_json(reference_to[api_schemas.Failure])
    operation: Json = {
        "operationId": route.method.lower() + route.path.replace("/", "_").replace(".", "_"),
        "summary": route.summary,
        "responses": {
            "200": {"description": "Done, or under way", "content": success},
            "4XX": {"description": "A bad request or, with 409, one that the robot could not obey", "content": failure},
            "503": {"description": "The robot is not ready", "content": failure},
        },
    }
    if route.body is None:
        return operation
    schema = _as_request(schemas[route.body.__name__])
    if route.method == "DELETE":
        operation["parameters"] = [
            {"name": name, "in": "query", "required": name in schema["required"], "schema": field}
            for name, field in schema["properties"].items()
        ]
    elif schema["properties"]:
        operation["requestBody"] = {"required": bool(schema["required"]), "content": _as_json(reference_to[route.body])}
    return operation


def _as_request(schema: Json) -> Json:
    """Drops an order's `kind`, which the path already says, and forbids unknown fields."""
    schema["properties"].pop("kind", None)
    schema.update(required=[name for name in schema["required"] if name != "kind"], additionalProperties=False)
    return schema


def _as_json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}
