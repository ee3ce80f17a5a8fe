"""The OpenAPI document. Its schemas come from the structs that the routes themselves use."""

from typing import Any

import msgspec

from tallycard import __version__
from tallycard.card import Card
from tallycard.model import Model
from tallycard.scoring.result import Result
from tallycard_service.http.problems import ProblemDetails
from tallycard_service.http.tensors import InferRequest, InferResponse
from tallycard_service.routes import bulk, inference, models
from tallycard_service.routes.base import model_paths
from tallycard_service.routes.score import ScoreRequest
from tallycard_service.runtime.metrics_store import SOURCES
from tallycard_service.runtime.service import Service

Json = dict[str, Any]

_STRUCTS = (
    *(ScoreRequest, Result, ProblemDetails, InferRequest, InferResponse),
    *(models.ModelList, models.ModelDetails, models.Stability),
    *(inference.ServerMetadata, inference.ModelMetadata),
)
_PROBLEMS = {
    400: "The request cannot be read. On a readiness route, the service is stopping.",
    401: "The API key is absent or wrong.",
    404: "There is no such model or version.",
    406: "No format that Accept names can be written.",
    408: "The request came too slowly.",
    413: "The request is past a limit on size.",
    415: "The Content-Type is not one that this route takes.",
    422: "Some fields are wrong. `errors` names each.",
    503: "The service cannot answer now. Retry-After says when to try again.",
}
_BODY_PROBLEMS = (400, 408, 413, 415, 422, 503)
_TEXT: Json = {"type": "string"}
_BULK_PARAMETERS: dict[str, tuple[Json, str]] = {
    "id": (_TEXT, "The column that identifies an account."),
    "points": ({"type": "boolean"}, "Add each characteristic's points."),
    "as_of": (_TEXT, "For monthly rows, the month as of which to score."),
    "decimal": ({"enum": [".", ","]}, "The decimal mark, where the upload cannot settle it."),
    "delimiter": (_TEXT, "A character, or tab."),
    "encoding": (_TEXT, "Such as cp1252. The Content-Type's charset does the same."),
    "header_row": ({"type": "integer", "minimum": 1}, "The header's row."),
    "sheet": (_TEXT, "A workbook's sheet."),
}


def document(service: Service) -> Json:
    model = service.target(next(iter(service.entries))).model
    _, schemas = msgspec.json.schema_components(
        _STRUCTS, ref_template="#/components/schemas/{name}"
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "Tallycard", "version": __version__},
        "paths": _paths_of(model) | _other_paths(service.settings.open_metrics),
        "security": [{"key": []}] if service.keys else [],
        "components": {
            "schemas": schemas,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    }


def _paths_of(model: Model) -> Json:
    paths: Json = {}
    for (prefix, suffix), operation in _model_operations(model.card).items():
        live, pinned = model_paths(prefix, suffix)
        named = [_in_path("model", model.name)]
        paths[live] = _item(operation, named)
        paths[pinned] = _item(operation, [*named, _in_path("version", str(model.version))])
    return paths


def _model_operations(card: Card) -> dict[tuple[str, str], Json]:
    """By what stands before the model in the path, and what after it."""
    example, rows = models.example(card), models.example_rows(card)
    tables: Json = {media_type: {} for media_type in bulk.MEDIA_TYPES}
    uploads = tables | {"application/json": _content(None, rows, "array")}
    tensors = [
        {
            "name": key,
            "shape": [len(rows)],
            "datatype": "BYTES" if isinstance(v, str) else "FP64",
            "data": [row[key] for row in rows],
        }
        for key, v in rows[0].items()
    ]
    binary: Json = {"application/octet-stream": {}}
    source = ({"enum": list(SOURCES)}, "By default, online and bulk accounts together.")
    return {
        ("/v1", "/score"): _operation(
            "Score one account", _json(Result), _json(ScoreRequest, example), _BODY_PROBLEMS
        ),
        ("/v1", "/bulk"): _operation(
            "Score a table of accounts, or of their months",
            tables,
            uploads,
            (*_BODY_PROBLEMS, 406),
            _BULK_PARAMETERS,
        ),
        ("/v1", ""): _operation("A model's fields, table and example", _json(models.ModelDetails)),
        ("/v1", "/stability"): _operation(
            "Recent bin shares against development",
            _json(models.Stability),
            problems=(422,),
            query={"source": source},
        ),
        ("/v2", ""): _operation(
            "Open Inference: a model's tensors", _json(inference.ModelMetadata)
        ),
        ("/v2", "/ready"): _operation(
            "Open Inference: a model's readiness", _json(), problems=(400,)
        ),
        ("/v2", "/infer"): _operation(
            "Open Inference: score tensors",
            _json(InferResponse) | binary,
            _json(InferRequest, {"inputs": tensors}) | binary,
            _BODY_PROBLEMS,
        ),
    }


def _other_paths(open_metrics: bool) -> Json:
    paths: Json = {}
    for path, operation in {
        "/v1/models": _operation("The models and their versions", _json(models.ModelList)),
        "/v2": _operation("Open Inference: the server", _json(inference.ServerMetadata)),
        "/metrics": _operation("Prometheus metrics", {"text/plain": {"schema": _TEXT}}),
        "/openapi.json": _operation("This document", _json()),
    }.items():
        paths[path] = _item(operation, [])
    if open_metrics:
        paths["/metrics"]["get"]["security"] = []
    for prefix, stopping in (("", 503), ("/v2", 400)):
        alive = _operation("Whether the process is alive", _json())
        ready = _operation("Whether it takes traffic", _json(), problems=(stopping,))
        paths[f"{prefix}/health/live"] = _item(alive | {"security": []}, [])
        paths[f"{prefix}/health/ready"] = _item(ready | {"security": []}, [])
    return paths


def _operation(
    summary: str,
    answer: Json,
    body: Json | None = None,
    problems: tuple[int, ...] = (),
    query: dict[str, tuple[Json, str]] | None = None,
) -> Json:
    problem = {"application/problem+json": _content(ProblemDetails)}
    return {
        "summary": summary,
        "parameters": [
            {"name": name, "in": "query", "schema": schema, "description": about}
            for name, (schema, about) in (query or {}).items()
        ],
        **({"requestBody": {"required": True, "content": body}} if body else {}),
        "responses": {
            "200": {"description": "Done.", "content": answer},
            **{
                str(status): {"description": _PROBLEMS[status], "content": problem}
                for status in sorted({401, 404, *problems})
            },
        },
    }


def _item(operation: Json, in_path: list[Json]) -> Json:
    whole: Json = operation | {"parameters": [*in_path, *operation["parameters"]]}
    if not in_path:
        open_to_all = operation.get("security") == []
        absent = ("404", "401") if open_to_all else ("404",)
        whole["responses"] = {k: v for k, v in whole["responses"].items() if k not in absent}
    return {"post" if "requestBody" in operation else "get": whole}


def _in_path(name: str, example: str) -> Json:
    return {"name": name, "in": "path", "required": True, "schema": _TEXT, "example": example}


def _json(struct: type | None = None, example: object = None) -> Json:
    return {"application/json": _content(struct, example)}


def _content(struct: type | None, example: object = None, otherwise: str = "object") -> Json:
    schema = {"$ref": f"#/components/schemas/{struct.__name__}"} if struct else {"type": otherwise}
    return {"schema": schema, **({} if example is None else {"example": example})}
