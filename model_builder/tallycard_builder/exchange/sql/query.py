"""The whole query: its steps, the table that it reads, and the comment at its head."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tallycard.card import Card
from tallycard.errors import SpecError, quote
from tallycard_builder.exchange.sql.accounts import AccountSteps
from tallycard_builder.exchange.sql.answer import AnswerSteps
from tallycard_builder.exchange.sql.cells import Source
from tallycard_builder.exchange.sql.dialects import SqlDialect, dialect_named
from tallycard_builder.exchange.sql.notes import notes
from tallycard_builder.exchange.sql.steps import SOURCE, QueryStep, Sql, indented
from tallycard_builder.exchange.sql.writer import LINE_BREAK, SqlWriter

_STEP = "tallycard_step_{}"
_PART = r'"([^"]+)"|([^."]+)'


class Exported(NamedTuple):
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
) -> Exported:
    """`id` names a column in place of the card's. `as_of` is for monthly rows."""
    engine = dialect_named(dialect)
    w = SqlWriter(engine)
    source = Source(id or card.id or ("id" if card.panel else None), as_of)
    columns = bulk_columns(w, card, source, points=True)
    told = [*notes(card, engine), *_shortened(engine, list(columns))]
    return Exported(f"{_head(card, engine, told)}\n{written(w, columns, table)}\n", told)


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


def bulk_columns(w: SqlWriter, card: Card, source: Source, points: bool) -> dict[str, Sql]:
    if source.as_of is not None and not card.panel:
        raise SpecError("A month to score as of is only for a card that reads monthly history.")
    return AnswerSteps(w, card, AccountSteps(w, card, source)).columns(points=points)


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


def _head(card: Card, engine: SqlDialect, told: Sequence[str]) -> str:
    rows = "one row an account a month" if card.panel else "one row an account"
    lines = [f"A Tallycard scorecard, for {engine.name}. It reads a table with {rows}."]
    if card.decimals:
        lines.append(f"Until the last step, points are multiplied by {10**card.decimals:,}.")
    # A line break would end the comment, and some clients fill in variables even there.
    text = ("".join(c if c.isprintable() and c != "$" else "?" for c in t) for t in [*lines, *told])
    return "\n".join(f"-- {line}" for each in text for line in textwrap.wrap(each, 96))
