"""Score many accounts: spool the upload, score it off the event loop, and only then answer."""

import asyncio
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from functools import partial
from urllib.parse import parse_qsl
from urllib.parse import quote as percent_encoded

import msgspec
import numpy as np

from tallycard.arrays import Ints
from tallycard.errors import quote
from tallycard.scoring.misreads import widespread_warnings
from tallycard.tables.options import Kind, ReadOptions
from tallycard.tables.write import OutputKind
from tallycard_service.http import bodies
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import CLOSE, RETRY_AFTER, Headers, HTTPProblem
from tallycard_service.routes import spooled
from tallycard_service.routes.base import fast_path, responses
from tallycard_service.runtime import bulk_job
from tallycard_service.runtime.bulk_job import BulkJobSpec
from tallycard_service.runtime.jobs import UPLOAD, JobResult, outcome
from tallycard_service.runtime.service import Service, Target

MEDIA_TYPES: dict[str, tuple[Kind, OutputKind]] = {
    "text/csv": ("csv", "csv"),
    "text/tab-separated-values": ("csv", "tsv"),
    "application/x-ndjson": ("ndjson", "ndjson"),
    "application/json": ("json", "json"),
    "application/vnd.apache.parquet": ("parquet", "parquet"),
    "application/vnd.apache.arrow.file": ("arrow", "arrow"),
    "application/vnd.apache.arrow.stream": ("arrow", "arrows"),
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": ("xlsx", "xlsx"),
}
_OTHER_NAMES = {
    "application/csv": "text/csv",
    "application/ndjson": "application/x-ndjson",
    "application/jsonl": "application/x-ndjson",
    "application/jsonlines": "application/x-ndjson",
    "application/parquet": "application/vnd.apache.parquet",
    "application/x-parquet": "application/vnd.apache.parquet",
}
_TEXT = {"type": "string"}
#: The query's parameters, with the schema and description of each.
PARAMETERS: dict[str, tuple[object, str]] = {
    "id": (_TEXT, "The column that identifies an account."),
    "points": ({"type": "boolean"}, "Add each characteristic's points."),
    "reason_texts": ({"type": "boolean"}, "Add the text of each reason."),
    "as_of": (_TEXT, "For monthly rows, the month as of which to score."),
    "decimal": ({"enum": [".", ","]}, "The decimal mark, where the upload cannot settle it."),
    "delimiter": (_TEXT, "A character, tab or space."),
    "encoding": (_TEXT, "Such as cp1252. The Content-Type's charset does the same."),
    "header_row": ({"type": "integer", "minimum": 1}, "The header's row."),
    "sheet": (_TEXT, "A workbook's sheet."),
}
_SWITCHES = ("points", "reason_texts")
_READ_PARAMETERS = ("decimal", "delimiter", "encoding", "header_row", "sheet")
#: No more of the types in `Accept` are read.
_MAX_OFFERS = 100
#: These keep the header of warnings within what proxies take.
_MAX_WARNINGS, _MAX_NAME = 5, 50


async def answer(service: Service, context: RequestContext, target: Target) -> None:
    """Score a table of accounts, or of their months."""
    given = _known(context.media_type())
    if given is None:
        detail = f"Content-Type must be one of {', '.join(MEDIA_TYPES)}."
        raise HTTPProblem(415, detail, headers=CLOSE)
    if context.header(b"content-encoding").lower() not in ("", "identity", "gzip", "x-gzip"):
        detail = "An upload may be compressed only with gzip."
        raise HTTPProblem(415, detail, headers=[(b"accept-encoding", b"gzip"), *CLOSE])
    wanted = _accepted(context.header(b"accept"), given)
    id, switched_on, as_of, options = _parameters(context)
    async with spooled.folder(service, context) as spool:
        spec = BulkJobSpec(
            **spooled.shared_fields(service, context, target, spool),
            max_rows=service.settings.max_bulk_rows,
            given=MEDIA_TYPES[given][0],
            wanted=MEDIA_TYPES[wanted][1],
            options=options,
            id=id,
            points="points" in switched_on,
            reason_texts="reason_texts" in switched_on,
            as_of=as_of,
        )
        with _slot(service):
            result = await spooled.settle(service, spec, _run(service, context, target, spec))
            counts = np.array(result.counts)
            service.counts.tally(target.model, "bulk").add(counts)
            if wanted.startswith("text/"):
                wanted += "; charset=utf-8"
            await spooled.reply(context, spool, wanted, _headers(target, counts))


@contextmanager
def _slot(service: Service) -> Iterator[None]:
    if service.bulk_jobs >= (limit := service.settings.max_bulk_jobs):
        detail = f"This worker already has {limit} bulk jobs, its limit."
        raise HTTPProblem(503, detail, headers=(*RETRY_AFTER, *CLOSE))
    service.bulk_jobs += 1
    try:
        yield
    finally:
        service.bulk_jobs -= 1


async def _run(
    service: Service, context: RequestContext, target: Target, spec: BulkJobSpec
) -> JobResult:
    async with AsyncExitStack() as stack:
        # A process takes a moment to start, which a large upload gives it.
        large = int(context.header(b"content-length") or 0) > spooled.SMALL_BODY
        process = await stack.enter_async_context(service.jobs.process()) if large else None
        size = await spooled.receive(context.chunks(service.settings.max_bulk_bytes), spec.spool)
        if size <= spooled.SMALL_BODY and _is_plain_text(spec):
            return await asyncio.to_thread(outcome, partial(bulk_job.run, spec, target.model))
        process = process or await stack.enter_async_context(service.jobs.process())
        monthly = target.model.card.panel is not None
        job = spooled.in_process(service, process, spec, holds_columns=monthly)
        return await spooled.while_connected(context, job)


def _is_plain_text(spec: BulkJobSpec) -> bool:
    """Whether a small upload is sure to be little work. A packed one could hide a large table."""
    packed = (spec.spool / UPLOAD).read_bytes().startswith((b"\x1f\x8b", b"PK"))
    return spec.given in ("csv", "json", "ndjson") and spec.wanted != "xlsx" and not packed


def _headers(target: Target, counts: Ints) -> Headers:
    status = {key.value: count for key, count in target.model.counters.of("status", counts)}
    headers = [
        (b"x-tallycard-version", b"%d" % target.model.version),
        (b"x-tallycard-rows", b"%d" % sum(status.values())),
        (b"x-tallycard-errors", b"%d" % status["error"]),
    ]
    if widespread := widespread_warnings(target.model.counters, counts)[:_MAX_WARNINGS]:
        listed = ", ".join(
            f"{percent_encoded(w.field[:_MAX_NAME], safe='')};kind={w.kind};accounts={w.accounts}"
            for w in widespread
        )
        headers.append((b"x-tallycard-widespread-warnings", listed.encode()))
    return headers


def _known(media_type: str) -> str | None:
    return media_type if media_type in MEDIA_TYPES else _OTHER_NAMES.get(media_type)


def _accepted(accept: str, given: str) -> str:
    """The type that `Accept` likes best. A wildcard means the upload's own, if that fits it."""
    offers: list[tuple[float, bool, int, str]] = []
    for part in (accept.strip() or "*/*").lower().split(",")[:_MAX_OFFERS]:
        name = part.partition(";")[0].strip()
        weight = re.search(r";\s*q=([01](?:\.[0-9]*)?)", part)
        family = name.removesuffix("*").removeprefix("*/")
        fitting = (offer for offer in (given, *MEDIA_TYPES) if offer.startswith(family))
        found = next(fitting, None) if name.endswith("/*") else _known(name)
        if found and (quality := float(weight[1]) if weight else 1.0):
            offers.append((quality, not name.endswith("/*"), -len(offers), found))
    if not offers:
        raise HTTPProblem(406, f"Accept must name one of {', '.join(MEDIA_TYPES)}.", headers=CLOSE)
    return max(offers)[-1]


def _parameters(context: RequestContext) -> tuple[str | None, set[str], str | None, ReadOptions]:
    pairs = parse_qsl(context.scope["query_string"].decode("utf-8", "replace"))
    query = dict(pairs)
    if charset := re.search(r'charset="?([\w-]+)', context.header(b"content-type"), re.IGNORECASE):
        query.setdefault("encoding", charset[1])
    errors: list[tuple[str, str]] = [*bodies.misspelled(query, PARAMETERS)]
    values = Counter(name for name, _ in set(pairs))
    errors += [(name, "It is given more than once.") for name in PARAMETERS if values[name] > 1]
    switches = {name: query.get(name, "false").lower() for name in _SWITCHES}
    for name, value in switches.items():
        if value not in ("true", "false", "1", "0"):
            errors.append((name, f"It must be true or false, not {quote(value)}."))
    options = {name: query[name] for name in _READ_PARAMETERS if name in query}
    for name, value in options.items():
        try:
            msgspec.convert({name: value}, ReadOptions, strict=False)
        except msgspec.ValidationError:
            errors.append((name, f"It cannot be {quote(value)}."))
    if errors:
        detail = " ".join(f"Parameter {name}: {message}" for name, message in errors)
        raise HTTPProblem(422, detail, errors, CLOSE)
    read = msgspec.convert(options, ReadOptions, strict=False)
    switched_on = {name for name, value in switches.items() if value in ("true", "1")}
    return query.get("id"), switched_on, query.get("as_of"), read


HANDLERS = [fast_path(answer, "/bulk", responses(406, success=bytes))]
