"""`tallycard score`."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import polars as pl
from cyclopts import Parameter

from tallycard.arrays import Ints
from tallycard.artifact.checks import MIX
from tallycard.card import Card
from tallycard.commands.output import progress
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.errors import DataError, counted, quote
from tallycard.model import Engine, Model, load
from tallycard.scoring.answers import Job
from tallycard.scoring.misreads import widespread_warnings
from tallycard.scoring.tables import open_accounts
from tallycard.scoring.transform import encoded, require_woe
from tallycard.tables import write
from tallycard.tables.table import Table

SOME_ROWS_IN_ERROR, LIKELY_MISREAD = 1, 3
_ERRORS_SHOWN = 5
_LIKELY_CAUSES = (
    "Such values are unlike those that the card was built on. Look for another unit, date format "
    "or coding, or lost leading zeros.\n"
)


def score(
    model: Path,
    data: Annotated[Path | None, Parameter(allow_leading_hyphen=True)] = None,
    /,
    *,
    out: Path | None = None,
    id: str | None = None,
    points: bool = False,
    reason_texts: bool = False,
    bins: bool = False,
    woe: bool = False,
    as_of: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    join: Path | None = None,
    engine: Engine = "table",
    fail_on_warnings: bool = False,
    reading: ReadFlags = NO_FLAGS,
) -> int:
    """Score a file of accounts.

    Parameters
    ----------
    model
        A model folder, for its live version, or a version folder.
    data
        A file, a folder of Parquet files, a Delta table, or - for standard input. Leave it out
        for a --query.
    out
        The file to write: .csv, .parquet, .arrow, .ndjson or .xlsx. By default, CSV on standard
        output.
    id
        The column that identifies an account. By default the card's own, or one named id.
    points
        Add each characteristic's points.
    reason_texts
        Add the text of each reason.
    bins
        Add the label of each characteristic's bin.
    woe
        Add each characteristic's weight of evidence.
    as_of
        For monthly rows, the month as of which to score. By default each account's latest.
    join
        A second table with one row an account, to join by id.
    engine
        Score with the bin table, or with the ONNX graph.
    fail_on_warnings
        Exit with status 3 if a fifth of the accounts or more get the same warning on one field.
    """
    kind = write.kind_of(out) if out else "csv"
    if out and out.exists() and any(p and p.exists() and out.samefile(p) for p in (data, join)):
        raise DataError(f"{out} is the data itself. Write the scores to another file.")
    loaded = load(model, engine=engine)
    if woe:
        require_woe(loaded.card)
    counts = loaded.counters.zeros()
    errors: list[str] = []
    job = Job(points=points, bins=bins or woe, counted=True, as_of=as_of, reason_texts=reason_texts)

    def frames(table: Table) -> Iterator[pl.DataFrame]:
        for batch in loaded.score_batches(table, id, job):
            counts[:] += batch.scored.counts
            errors.extend(batch.errors(table, _ERRORS_SHOWN - len(errors)))
            yield _with_encodings(loaded.card, batch.scored.frame, bins, woe)

    with (
        open_accounts(loaded.card, data, join, id, reading.options()) as table,
        write.whole_file(out) if out else nullcontext(sys.stdout.buffer) as file,
    ):
        write.write(frames(table), kind, file)
        file.flush()
    if widespread := widespread_warnings(loaded.counters, counts):
        progress(f"WARNING: {table.name} MAY HAVE BEEN MISREAD. Check it before using the scores.")
        progress("".join(f"  {warning}\n" for warning in widespread) + _LIKELY_CAUSES)
    progress(f"Read {table.name}: {'; '.join(table.summary())}.")
    progress("\n".join(_summary(loaded, counts, errors)))
    if widespread and fail_on_warnings:
        return LIKELY_MISREAD
    return SOME_ROWS_IN_ERROR if errors else 0


def _with_encodings(card: Card, scored: pl.DataFrame, bins: bool, woe: bool) -> pl.DataFrame:
    """In place of the bins' positions, their labels and their WOE after all the other columns."""
    positions = {f"bin_{name}" for name in card.characteristic_names}
    columns = [column for column in scored if column.name not in positions]
    if bins:
        columns += encoded(card, scored, "bin")
    if woe:
        columns += encoded(card, scored, "woe")
    return pl.DataFrame(columns)


def _summary(model: Model, counts: Ints, errors: list[str]) -> Iterator[str]:
    status = {key.value: count for key, count in model.counters.of("status", counts)}
    yield (
        f"Scored {status['scored']:,} of {counted(sum(status.values()), 'account')} "
        f"with {model.name}, version {model.version}."
    )
    bins = model.counters.of("bin", counts)
    for heading, totals in (
        ("Buckets", model.counters.of("bucket", counts)),
        ("Decisions", model.counters.of("decision", counts)),
        ("Segments", [(key, count) for key, count in bins if key.characteristic == MIX]),
        ("Not scored", model.counters.of("not_scored", counts)),
    ):
        if any(count for _, count in totals):
            yield f"{heading}: " + ", ".join(f"{key.value} {n:,}" for key, n in totals if n)
    warnings: dict[str, list[str]] = {}
    for key, count in model.counters.of("warning", counts):
        if count:
            warnings.setdefault(key.value, []).append(f"{quote(key.characteristic)} {count:,}")
    for kind, found in warnings.items():
        yield f"Warning, {kind}: {', '.join(found)}"
    if errors:
        first = f" The first {len(errors)}:" if status["error"] > len(errors) else ""
        failed = counted(status["error"], "account" if model.card.panel else "row")
        yield f"{failed} in error, marked in the output.{first}"
        yield from (f"  {error}" for error in errors)
