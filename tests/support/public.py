"""Every name that a user's program may rely on, read from the product itself.

`python -m tests.support.public` adds the new ones to the list. It never takes one off.
"""

import dataclasses
import inspect
from collections import defaultdict

import msgspec
import polars as pl
from msgspec import inspect as types

import tallycard
import tallycard.spark
import tallycard_builder
import tallycard_builder.sklearn
import tallycard_service
from tallycard.cli import app
from tallycard.tables import database
from tallycard_builder.commands import traffic
from tallycard_builder.spec import Spec
from tests.support.data import FIXTURES, accounts, built
from tests.support.server import serving

LIST = FIXTURES / "public.txt"
_STORED = FIXTURES / "stored"
_EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (
        tallycard,
        tallycard.spark,
        tallycard_builder,
        tallycard_builder.sklearn,
        tallycard_service,
    )
    for name in module.__all__
}


def listed():
    sections = defaultdict(set)
    for line in LIST.read_text().splitlines():
        if line.startswith("["):
            names = sections[line.strip("[]")]
        elif line and not line.startswith("#"):
            names.add(line)
    return sections


def offered():
    with serving(_STORED / "segmented-1" / "model", "--psi-min-accounts", 1) as server:
        document = server.get("/openapi.json").json()
        routes, metrics = set(_routes(server, document)), set(_metrics(server))
    return {
        "python": set(_python()),
        "commands": set(_commands()),
        "spec": set(_keys(types.type_info(Spec), "")),
        "settings": set(_settings()),
        "routes": routes,
        "fields": set(_fields(document)),
        "columns": set(_columns()),
        "metrics": metrics,
    }


def _settings():
    for each in dataclasses.fields(tallycard_service.Settings):
        yield f"TALLYCARD_{each.name.upper()}"
    yield from (database.DEFAULT_VARIABLE, traffic.KEY_VARIABLE)


def _python():
    for name, member in _EXPORTED.items():
        yield name
        if (
            inspect.isfunction(member)
            or dataclasses.is_dataclass(member)
            or hasattr(member, "get_params")
            or member is tallycard_builder.Draft
        ):
            yield from _arguments(name, member)
        elif tallycard.TallycardError in member.__mro__[1:]:
            yield f"{name} is a TallycardError"
    fresh = built(accounts(600))
    draft = tallycard_builder.Draft({"data": {"target": "bad"}}, accounts(600))
    loaded = tallycard.load(_STORED / "flat-1" / "model")
    shared = ("name", "version", "path", "score", "score_table", "table", "transform")
    for owner, thing, names in (
        ("load()", loaded, (*shared, "improve")),
        ("build()", fresh, (*shared, "gini", "findings", "plot", "publish")),
        ("score()", loaded.score({"utilization": 0, "income": 0}), ("to_dict",)),
        ("Draft()", draft, [name for name in dir(draft) if not name.startswith("_")]),
        ("ScorecardClassifier()", tallycard_builder.sklearn.ScorecardClassifier(), ("publish",)),
        ("WoeEncoder()", tallycard_builder.sklearn.WoeEncoder(), ("table",)),
        ("AccountError", tallycard.AccountError([]), ("problems",)),
    ):
        for name in (name for name in names if hasattr(thing, name)):
            yield f"{owner}.{name}"
            if inspect.ismethod(getattr(thing, name)):
                yield from _arguments(f"{owner}.{name}", getattr(thing, name))


def _arguments(name, function):
    for at, each in enumerate(inspect.signature(function).parameters.values(), 1):
        place = "by name" if each.kind is each.KEYWORD_ONLY else f"argument {at}"
        yield f"{name}({each.name}), {place}{', required' * (each.default is each.empty)}"


def _commands():
    for name in (name for name in app if not name.startswith("-")):
        yield name
        for each in app[name].assemble_argument_collection(default_parameter=app.default_parameter):
            if each.children or not each.parse:
                continue
            flags = [flag for flag in each.names if flag.startswith("-")]
            for flag in flags or [f"argument {each.index + 1}"]:
                yield f"{name} {flag}{', required' * each.required}"
                yield from (f"{name} {flag} {choice}" for choice in each.get_choices() or ())


def _keys(kind, path):
    """Each key, and each word that a key takes."""
    if isinstance(kind, types.StructType):
        for field in kind.fields:
            yield (key := f"{path}.{field.encode_name}".lstrip("."))
            yield from _keys(field.type, key)
    elif isinstance(kind, types.DictType):
        yield from _keys(kind.value_type, f"{path}.NAME")
    elif isinstance(kind, types.CollectionType):
        yield from _keys(kind.item_type, path)
    elif isinstance(kind, types.LiteralType):
        yield from (f"{path} = {msgspec.json.encode(value).decode()}" for value in kind.values)
    for each in getattr(kind, "types", ()):
        yield from _keys(each, path)


def _routes(server, document):
    yield from (f"GET {path}" for path in ("/", "/docs") if server.get(path).is_success)
    for path, item in document["paths"].items():
        for method, operation in item.items():
            yield (route := f"{method.upper()} {path}")
            asked = (each["name"] for each in operation["parameters"] if each["in"] == "query")
            yield from (f"{route}?{name}" for name in asked)
    bulk = document["paths"]["/v1/models/{model}/bulk"]["post"]
    yield from (f"bulk takes {kind}" for kind in bulk["requestBody"]["content"])
    answer = server.bulk((_STORED / "segmented-1" / "accounts.csv").read_bytes(), model="model")
    yield from (f"bulk sends {name}" for name in answer.headers if name.startswith("x-"))


def _fields(document):
    for name, schema in document["components"]["schemas"].items():
        yield from (f"{name}.{field}" for field in schema.get("properties", ()))


def _columns():
    model = tallycard.load(_STORED / "flat-1" / "model")
    answer = model.score_table(pl.DataFrame({"utilization": [0], "income": [0]}), points=True)
    return (f"{at:02} {name}" for at, name in enumerate(answer.columns, 1))


def _metrics(server):
    """The bulk job of `_routes` has given the PSI enough accounts."""
    for family in server.metrics():
        for sample in family.samples:
            yield f"{sample.name}, {family.type}"
            yield from (f"{sample.name}{{{label}}}" for label in sample.labels)


if __name__ == "__main__":
    before = listed()
    heading = LIST.read_text().partition("\n[")[0]
    parts = [
        "\n".join([f"[{section}]", *sorted(names | before[section]), ""])
        for section, names in offered().items()
    ]
    LIST.write_text("\n".join([heading, *parts]))
