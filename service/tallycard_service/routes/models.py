"""What is served: the models, their cards and their stability."""

import asyncio
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import msgspec
from litestar import Response, get
from litestar.params import QueryParameter

from tallycard import printed
from tallycard.artifact import store
from tallycard.artifact.checks import SCORE
from tallycard.card import (
    Bucket,
    Card,
    Characteristic,
    Direction,
    Field,
    Number,
    Panel,
    Reason,
    Scale,
)
from tallycard.derive.months import Month
from tallycard.errors import ArtifactError
from tallycard.scoring.drift import Drift, drift
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.routes.base import ServiceArg, TargetArg, model_paths, responses
from tallycard_service.runtime.metrics_store import SOURCES, Source
from tallycard_service.runtime.registry import ServedModel

_EXAMPLE_ID = "A-1001"
_EXAMPLE_START = 12 * 2024
#: A report is a file from the models' volume, so it may run no script and load nothing.
_REPORT_HEADERS = {
    "content-security-policy": (
        "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    ),
    "x-content-type-options": "nosniff",
}
_SOURCE = QueryParameter(
    name="source",
    description="By default, online and bulk accounts together.",
    schema_extra={"enum": list(SOURCES)},
)


class ModelSummary(msgspec.Struct):
    """`version` is the live one. The `challenger` answers `share` of the accounts.

    `pending` lists a shadow or a challenger that has not arrived. `reports` lists the versions
    that have a report.
    """

    name: str
    version: int
    shadow: int | None
    versions: list[int]
    challenger: int | None
    share: float | None
    pending: list[int]
    reports: list[int]


class ModelList(msgspec.Struct):
    models: list[ModelSummary]


class TableBin(msgspec.Struct):
    label: str
    categories: list[str] | None
    points: Number
    unseen: bool
    share: float | None
    bad_rate: float | None
    woe: float | None
    reason: Reason


class TableCharacteristic(msgspec.Struct):
    characteristic: str
    segment: str | None
    reason: Reason
    baseline: Number
    bins: list[TableBin]


class TableSegment(msgspec.Struct):
    """An account belongs to the first whose condition, `when`, it meets."""

    name: str | None
    when: str | None
    base_points: Number
    cutoff: Number | None
    refer_from: Number | None


class Definition(msgspec.Struct):
    name: str
    definition: str


class ModelDetails(msgspec.Struct, kw_only=True):
    """`example` is a body for the score route. `rules` says in words how the table is used.

    A card with `segments` has its base points and cutoffs there.
    """

    name: str
    version: int
    role: str
    engine: Literal["table", "onnx"]
    checksum: str
    higher_is: Direction
    scale: Scale | None
    base_points: Number | None
    cutoff: Number | None
    refer_from: Number | None
    rules: list[str]
    fields: list[Field]
    panel: Panel | None
    derived: list[Definition]
    not_scored: list[Definition]
    segments: list[TableSegment]
    table: list[TableCharacteristic]
    buckets: list[Bucket]
    example: dict[str, Any]


class Stability(msgspec.Struct, kw_only=True):
    """This instance's recent accounts. With no `source`, online and bulk accounts together.

    A card with segments has no one `score`. Its `characteristics` begin with `_segment`, the mix,
    and each segment's with its `_score`.
    """

    model: str
    version: int
    source: Source | None
    window_seconds: float
    min_accounts: int
    accounts: int
    score: Drift | None
    characteristics: list[Drift]


def example(card: Card) -> dict[str, Any]:
    """A body for the score route, from the example value of each field."""

    def values(monthly: bool) -> dict[str, Any]:
        return {f.name: _plain(f.example) for f in card.fields if f.monthly == monthly}

    body: dict[str, Any] = {"id": _EXAMPLE_ID, "features": values(monthly=False)}
    if panel := card.panel:
        calendar = panel.written != "number"
        first = _EXAMPLE_START if calendar else 1
        months = [Month(first + n, calendar) for n in range(panel.history)]
        body["history"] = [
            values(monthly=True) | {panel.period: _period(card, panel, month)} for month in months
        ]
    return body


def _period(card: Card, panel: Panel, month: Month) -> str | int:
    """Where an expression reads the month as a number, it is written as one."""
    field = card.columns.get(panel.period)
    if field is None or field.type != "number":
        return str(month)
    digits = str(month).replace("-", "")
    return int(f"{digits}01" if panel.written == "date" else digits)


def example_rows(card: Card) -> list[dict[str, Any]]:
    """The example as a table."""
    body = example(card)
    if not card.panel:
        return [body["features"]]
    return [{card.id or "id": body["id"], **month, **body["features"]} for month in body["history"]]


def input_fields(card: Card) -> list[Field]:
    """The columns that a table needs."""
    placing = [card.id or "id", card.panel.period] if card.panel else []
    return [
        *(Field(name=name, type="text") for name in placing if name not in card.columns),
        *card.fields,
    ]


def _plain(value: float | str | None) -> float | str | None:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if value is not None and whole else value


@get("/v1/models")
async def _list(service: ServiceArg) -> ModelList:
    """List the models and their versions."""
    return ModelList([_summary(name, served) for name, served in service.models.items()])


def _summary(name: str, served: ServedModel) -> ModelSummary:
    roles, numbers = served.roles, sorted(served.versions)
    return ModelSummary(
        name=name,
        version=roles.live,
        shadow=roles.shadow,
        versions=numbers,
        challenger=roles.challenger,
        share=roles.share,
        pending=list(roles.pending),
        reports=[n for n in numbers if store.REPORT in served.versions[n].stored.manifest.files],
    )


@get(model_paths("/v1"))
async def _details(service: ServiceArg, target: TargetArg) -> ModelDetails:
    """Get a model's fields, its points table and an example request."""
    model, card = target.model, target.model.card
    only = None if card.is_segmented else card.segments[0]
    return ModelDetails(
        name=model.name,
        version=model.version,
        role=service.served(model.name).role(model.version),
        engine=model.engine,
        checksum=model.checksum,
        higher_is=card.higher_is,
        scale=card.scale,
        base_points=only.base_points if only else None,
        cutoff=only.cutoff if only else None,
        refer_from=only.refer_from if only else None,
        rules=printed.rules(card),
        fields=list(card.fields),
        panel=card.panel,
        derived=[Definition(column.name, printed.definition(column)) for column in card.derived],
        not_scored=[Definition(rule.name, rule.sql) for rule in card.not_scored],
        segments=[
            TableSegment(s.name, s.when.sql, s.base_points, s.cutoff, s.refer_from)
            for s in card.segments
            if s.when
        ],
        table=_table(card),
        buckets=list(card.buckets),
        example=example(card),
    )


@get(model_paths("/v1", "/report"), media_type="text/html")
async def _report(target: TargetArg) -> Response[bytes]:
    """Get a version's development report."""
    stored = target.loaded.stored
    try:
        page = await asyncio.to_thread(store.read_document, stored, store.REPORT)
    except ArtifactError:
        detail = f"Version {stored.number} has no report, or it was changed after the build."
        raise HTTPProblem(404, detail) from None
    return Response(page, media_type="text/html", headers=_REPORT_HEADERS)


def _table(card: Card) -> list[TableCharacteristic]:
    return [
        TableCharacteristic(c.name, segment.name, c.reason, c.baseline, list(_bins(c)))
        for segment in card.segments
        for c in segment.characteristics
    ]


def _bins(characteristic: Characteristic) -> Iterator[TableBin]:
    groups = characteristic.groups
    for at, (bin, reason) in enumerate(
        zip(characteristic.bins, characteristic.reasons, strict=True)
    ):
        values = list(groups[at]) if at < len(groups) else None
        yield TableBin(
            bin.label, values, bin.points, bin.unseen, bin.share, bin.bad_rate, bin.woe, reason
        )


@get(model_paths("/v1", "/stability"), responses=responses(422))
async def _stability(
    service: ServiceArg, target: TargetArg, asked: Annotated[str | None, _SOURCE] = None
) -> Stability:
    """Get this instance's recent bin shares and PSI."""
    source = next((name for name in SOURCES if name == asked), None)
    if asked and not source:
        message = f"It must be one of {', '.join(SOURCES)}."
        raise HTTPProblem(422, f"Parameter source: {message}", [("source", message)])
    model, settings, sums = target.model, service.settings, await service.totals()
    counts = sums.recent(model, source or "online")
    if source is None:
        counts = counts + sums.recent(model, "bulk")
    found = drift(model.card, model.counters, counts, settings.psi_min_accounts)
    score = found.pop(0) if found[0].characteristic == SCORE else None
    return Stability(
        model=model.name,
        version=model.version,
        source=source,
        window_seconds=settings.psi_window,
        min_accounts=settings.psi_min_accounts,
        accounts=found[0].accounts,
        score=score,
        characteristics=found,
    )


HANDLERS = [_list, _details, _report, _stability]
