"""The whole query, as SQL text or as steps for a Spark DataFrame, and its caveats."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp

from tallycard.card import Card
from tallycard.errors import SpecError, quote
from tallycard_builder.exchange.parsed.definitions import inexact_operators
from tallycard_builder.exchange.sql.answer import AnswerSteps
from tallycard_builder.exchange.sql.casts import SourceTable
from tallycard_builder.exchange.sql.dialects import DIALECTS, SqlDialect, dialect_named
from tallycard_builder.exchange.sql.routing import AccountSteps
from tallycard_builder.exchange.sql.steps import QueryStep, Sql, indented
from tallycard_builder.exchange.sql.writer import LINE_BREAK, SOURCE, SqlWriter

_STEP = "tallycard_step_{}"
_PART = r'"([^"]+)"|([^."]+)'
#: The characters of SQL in one method. Each makes about two bytes, and the break adds its own.
_METHOD = 2500


class ExportedQuery(NamedTuple):
    """A card's SQL query, with notes on where its answers can differ from Tallycard's."""

    text: str
    #: Where the query differs from Tallycard's own engines. They also stand at its head.
    notes: list[str]


def to_sql(
    card: Card,
    dialect: str,
    table: str = "accounts",
    *,
    id: str | None = None,
    as_of: object = None,
    reason_texts: bool = False,
) -> ExportedQuery:
    """Write one query that scores every account of `table`.

    `id` overrides the card's id column. `as_of` is the month to score monthly rows as of.
    `reason_texts` adds the text of each reason. Raises `SpecError` if the dialect is unknown or
    cannot express the card.
    """
    engine = dialect_named(dialect)
    w = SqlWriter(engine)
    source = SourceTable(id or card.id or ("id" if card.panel else None), as_of)
    columns = bulk_columns(w, card, source, points=True, reason_texts=reason_texts)
    caveats = [*_notes(card, engine), *_shortened(engine, list(columns))]
    return ExportedQuery(f"{_head(card, engine, caveats)}\n{written(w, columns, table)}\n", caveats)


def written(w: SqlWriter, columns: Mapping[str, Sql], table: str) -> str:
    *steps, last = w.laid_out([(w.identifier(name), sql) for name, sql in columns.items()])
    names = [_STEP.format(number) for number in range(1, len(steps) + 1)]
    sources = [f"{_table(w, table)} {SOURCE}", *names]
    tables = [
        f"{name} AS (\n{indented(w.dialect.step.format(_body(step, source)))}\n)"
        for name, step, source in zip(names, steps, sources, strict=False)
    ]
    query = "WITH " + ", ".join(tables) + "\nSELECT" + _body(last, sources[-1])
    return query.replace(LINE_BREAK, "\n")


def bulk_columns(
    w: SqlWriter, card: Card, source: SourceTable, points: bool, reason_texts: bool = False
) -> dict[str, Sql]:
    if source.as_of is not None and not card.panel:
        raise SpecError("A month to score as of is only for a card that reads monthly history.")
    return AnswerSteps(w, card, AccountSteps(w, card, source)).columns(
        points=points, reason_texts=reason_texts
    )


def _table(w: SqlWriter, name: str) -> str:
    """`schema.table` has two parts. A part that is in double quotes keeps its case and its dots."""
    if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", name := name.strip()):
        raise SpecError(f"{quote(name)} is not a table's name, such as accounts or risk.accounts.")
    parts = []
    for quoted, bare in re.findall(_PART, name):
        part = w.identifier(quoted or (bare.lower() if w.dialect.case == "lower" else bare))
        if quoted and w.dialect.case == "upper":
            part.set("this", quoted)
        parts.append(part.sql(w.dialect.name))
    return ".".join(parts)


def _shortened(engine: SqlDialect, names: Sequence[str]) -> list[str]:
    most = engine.longest_name
    by_start: dict[bytes, str] = {}
    for name in names:
        if (other := by_start.setdefault(name.encode()[:most], name)) != name:
            raise SpecError(
                f"{engine.name} keeps {most} bytes of a name, so the columns {quote(other)} and "
                f"{quote(name)} would be one. Shorten the characteristics' names."
            )
    long = [name for name in names if most and len(name.encode()) > most]
    return [f"The name {quote(name)} is cut to {most} bytes." for name in long]


def _body(step: QueryStep, source: str) -> str:
    carried = textwrap.wrap(" ".join(f"{name}," for name in step.carried), 96)
    columns = "\n".join([*carried, ",\n".join(step.made)])
    where = f"\nWHERE {step.where}" if step.where else ""
    return f"\n{indented(columns)}\nFROM {source}{where}"


def _head(card: Card, engine: SqlDialect, caveats: Sequence[str]) -> str:
    rows = "one row an account a month" if card.panel else "one row an account"
    lines = [f"A Tallycard scorecard, for {engine.name}. It reads a table with {rows}."]
    if card.decimals:
        lines.append(f"Until the last step, points are multiplied by {10**card.decimals:,}.")
    # A line break would end the comment, and some clients fill in variables even there.
    lines += caveats
    text = ("".join(c if c.isprintable() and c != "$" else "?" for c in line) for line in lines)
    return "\n".join(f"-- {line}" for paragraph in text for line in textwrap.wrap(paragraph, 96))


def _notes(card: Card, dialect: SqlDialect) -> Iterator[str]:
    if not dialect.tested:
        yield (
            f"Tallycard's tests do not run {dialect.name}. Compare this query's answer with that "
            "of `tallycard score` before you rely on it. Store numbers as doubles, decimals or "
            "integers: a 4-byte float on a cut may take the next bin."
        )
    yield from dialect.notes
    if any(field.type == "text" and not field.date for field in card.fields):
        yield (
            "Categories match less loosely than in Tallycard. Case, ordinary spaces and 3.0 for 3 "
            "make no difference. Other Unicode forms of a listed category, such as full-width "
            "letters, count as unseen."
        )
    if any(field.type == "number" for field in card.fields):
        yield (
            "A number that is stored as text must be plain, such as -1200.5. With a currency sign "
            "or a comma, its account has the status error."
        )
    if any(field.date for field in card.fields) or (card.panel and card.panel.written != "number"):
        yield (
            "A date that is stored as text must look like 2009-08-31, 2009-08, 20090831, 200908 "
            "or Aug-2009. Otherwise its account has the status error."
        )
    if inexact := inexact_operators(card):
        yield (
            f"The engine's {', '.join(inexact)} may differ from Tallycard's in the last bit, "
            "which matters only to a result that falls right on a cut."
        )


def spark_steps(
    card: Card,
    spellings: Mapping[str, str],
    id: str | None,
    as_of: object,
    *,
    points: bool,
    reason_texts: bool = False,
) -> tuple[list[QueryStep], list[str]]:
    """The steps over a table with the alias `t`, and the names that the last step's columns are
    to have. No column's name passes through Spark's parser."""
    w = SqlWriter(DIALECTS["spark"])
    source = SourceTable(id, as_of, spellings)
    columns = {"id": w.no_text()} | bulk_columns(w, card, source, points, reason_texts)
    numbered = [(exp.to_identifier(f"c{at}"), sql) for at, sql in enumerate(columns.values())]
    return list(_in_methods(w.laid_out(numbered))), list(columns)


def _in_methods(steps: Sequence[QueryStep]) -> Iterator[QueryStep]:
    """Break the steps up so that Spark compiles them to small Java methods.

    Spark compiles a chain of projections to one method, and the JVM only interprets a method of
    over 8,000 bytes, which is ten times slower. Spark starts a new method at a projection that
    reads each of its columns twice, so one that does just that is put in every so often.
    """
    # Between two windows, a break would hide that the rows are sorted already.
    windows = [at for at, step in enumerate(steps) if " OVER (" in "".join(step.made)]
    unbroken = range(windows[0], windows[-1] + 1) if windows else ()
    live: list[str] = []
    size = 0
    for at, step in enumerate(steps):
        where = step.where
        waiting: list[str] = []
        done: list[str] = []
        for made in step.made:
            if size + len(made) > _METHOD and at and at not in unbroken:
                done += map(_name, waiting)
                yield QueryStep(["*"], waiting, where)
                yield QueryStep([], [f"GREATEST({name}, {name}) AS {name}" for name in live + done])
                where, waiting, size = None, [], 0
            waiting.append(made)
            size += len(made)
        yield QueryStep(step.carried + done, waiting, where)
        live = [*step.carried, *map(_name, step.made)]


def _name(made: str) -> str:
    return made.rpartition(" AS ")[2]
