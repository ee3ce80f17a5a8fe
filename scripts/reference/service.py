"""The service's routes, from its OpenAPI document, and its metrics, from its collector."""

from collections.abc import Iterator
from pathlib import Path

from litestar.testing import TestClient

from scripts.reference.markdown import code, table
from tallycard_service import Settings, create_app
from tallycard_service.http.problems import MEANINGS
from tallycard_service.runtime.metrics import MetricsCollector
from tallycard_service.runtime.metrics_store import InstanceTotals

_MODEL = Path(__file__).parents[2] / "artifacts" / "credit-card"


def routes() -> Iterator[str]:
    with TestClient(create_app(Settings(_MODEL))) as client:
        paths = client.get("/openapi.json").json()["paths"]
    operations = {
        code(f"{method.upper()} {path}"): operation
        for path, item in paths.items()
        for method, operation in item.items()
        if "{version}" not in path
    }
    rows = [
        (route, operation["summary"] + ".", "No" if operation.get("security") == [] else "Yes")
        for route, operation in operations.items()
    ]
    yield "## Routes"
    yield table(("Route", "Purpose", "Needs a key"), rows)
    yield "## Query parameters"
    for route, operation in operations.items():
        if asked := [each for each in operation["parameters"] if each["in"] == "query"]:
            yield f"{route} takes:"
            yield table(("Parameter", "Meaning"), map(_parameter, asked))
    yield "## Error statuses"
    yield table(("Status", "Meaning"), ((str(n), text) for n, text in sorted(MEANINGS.items())))


def _parameter(parameter: dict) -> tuple[str, str]:
    meaning = parameter["description"]
    if choices := [code(each) for each in parameter["schema"].get("enum", ()) if each]:
        meaning += f" One of {', '.join(choices)}."
    return code(parameter["name"]), meaning


def metrics() -> Iterator[str]:
    rows = []
    for family in MetricsCollector({}, InstanceTotals([], 0), [], set(), 1).collect():
        name = f"{family.name}_total" if family.type == "counter" else family.name
        # A family with no samples has its labels nowhere else.
        labels = ", ".join(map(code, family._labelnames))
        rows.append((code(name), family.type, labels, family.documentation))
    yield table(("Metric", "Type", "Labels", "Meaning"), rows)
