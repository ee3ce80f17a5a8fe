"""The OpenAPI document. Litestar makes it from the handlers, and this adds what they do not show:
the bodies that routes read for themselves, the need for a key, and examples from a served card."""

from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

import msgspec
from litestar import Litestar, get
from litestar.handlers import HTTPRouteHandler
from litestar.openapi import OpenAPIConfig
from litestar.openapi.spec import Schema
from litestar.plugins import OpenAPISchemaPlugin
from litestar.typing import FieldDefinition

from tallycard import __version__
from tallycard.card import Card
from tallycard_service.http.problems import MEANINGS, MEDIA_TYPE, ProblemDetails
from tallycard_service.http.tensors import InferRequest
from tallycard_service.routes import bulk, models
from tallycard_service.routes.base import DEPENDENCIES, ServiceArg
from tallycard_service.routes.score import ScoreRequest
from tallycard_service.runtime.service import Service

Json = dict[str, Any]

_REFERENCE = "#/components/schemas/{name}"


class _StructCollector(OpenAPISchemaPlugin):
    """Notes the structs that handlers name, so that msgspec can describe them. Litestar would write
    `int | float` as `oneOf`, which no whole number satisfies, and would drop the docstrings."""

    def __init__(self) -> None:
        self.structs: list[type] = [ScoreRequest, InferRequest, ProblemDetails]

    def is_plugin_supported_field(self, field_definition: FieldDefinition) -> bool:
        return field_definition.is_subclass_of(msgspec.Struct)

    def to_openapi_schema(self, field_definition: FieldDefinition, schema_creator: Any) -> Schema:
        self.structs.append(field_definition.annotation)
        schema: Schema = schema_creator.create_component_schema(field_definition, [], {})
        return schema


def handler(others: Sequence[HTTPRouteHandler], open_paths: Collection[str]) -> HTTPRouteHandler:
    """The route that describes itself and the `others`. The `open_paths` need no key."""

    @get("/openapi.json", sync_to_thread=True)
    def document(service: ServiceArg) -> dict[str, Any]:
        """Get the OpenAPI document."""
        return _completed(msgspec.json.decode(_generated(*others, document)), service, open_paths)

    return document


@cache
def _generated(*handlers: HTTPRouteHandler) -> bytes:
    """From an application that is never served, since it would add Litestar's own pages."""
    config = OpenAPIConfig("Tallycard", __version__, servers=[], use_handler_docstrings=True)
    collector = _StructCollector()
    app = Litestar(
        handlers,
        dependencies=DEPENDENCIES,
        openapi_config=config,
        plugins=[collector],
        logging_config=None,
    )
    document = app.openapi_schema.to_schema()
    # Litestar keeps a handler's paths in a set. With the pinned ones last, every worker agrees.
    document["paths"] = dict(sorted(document["paths"].items(), key=lambda p: "{version}" in p[0]))
    document["components"] = {
        "schemas": msgspec.json.schema_components(collector.structs, ref_template=_REFERENCE)[1],
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    return msgspec.json.encode(document)


def _completed(document: Json, service: Service, open_paths: Collection[str]) -> Json:
    examples, bodies = {"model": "model", "version": "1"}, _bodies(None)
    if service.models:
        model = service.target(next(iter(service.models))).model
        examples, bodies = {"model": model.name, "version": str(model.version)}, _bodies(model.card)
    problem = {MEDIA_TYPE.decode(): {"schema": {"$ref": _REFERENCE.format(name="ProblemDetails")}}}
    for path, item in document["paths"].items():
        [operation] = item.values()
        action, responses = path.rpartition("/")[2], operation["responses"]
        operation["summary"] = operation.pop("description", "").removesuffix(".")
        # Litestar lists a validation error of its own for every route with a parameter.
        if "400" in responses and responses["400"]["content"] != problem:
            del responses["400"]
        statuses = []
        for parameter in operation.setdefault("parameters", []):
            if parameter["in"] == "path":
                parameter |= {"schema": {"type": "string"}, "example": examples[parameter["name"]]}
                statuses.append(404)
        if path in open_paths:
            operation["security"] = []
        else:
            statuses.append(401)
        if action in bodies:
            operation["requestBody"] = {"required": True, "content": bodies[action]}
            statuses += [400, 408, 413, 415, 422, 503]
        responses |= {str(n): {"description": MEANINGS[n], "content": problem} for n in statuses}
        if action == "infer":
            responses["200"]["content"]["application/octet-stream"] = {}
        if action == "bulk":
            responses["200"]["content"] = {media_type: {} for media_type in bulk.MEDIA_TYPES}
            operation["parameters"] += [
                {"name": name, "in": "query", "schema": schema, "description": description}
                for name, (schema, description) in bulk.PARAMETERS.items()
            ]
    # Relative to this document, so that it holds behind a proxy's path prefix too.
    document["servers"] = [{"url": "./"}]
    return document | {"security": [{"key": []}] if service.keys else []}


def _bodies(card: Card | None) -> dict[str, Json]:
    """Each request body's content, by the last part of its route's path."""

    def json(schema: Json, example: object) -> Json:
        return {"application/json": {"schema": schema, "example": example}}

    rows = models.example_rows(card) if card else [{}]
    account = models.example(card) if card else {"features": {}}
    tensors = [
        {
            "name": name,
            "shape": [len(rows)],
            "datatype": "BYTES" if isinstance(value, str) else "FP64",
            "data": [row[name] for row in rows],
        }
        for name, value in rows[0].items()
    ]
    return {
        "score": json({"$ref": _REFERENCE.format(name="ScoreRequest")}, account),
        "improve": json({"$ref": _REFERENCE.format(name="ScoreRequest")}, account),
        "bulk": {media_type: {} for media_type in bulk.MEDIA_TYPES} | json({"type": "array"}, rows),
        "infer": json({"$ref": _REFERENCE.format(name="InferRequest")}, {"inputs": tensors})
        | {"application/octet-stream": {}},
    }
