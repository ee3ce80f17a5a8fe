"""The steps as `tallycard.spark` applies them to a DataFrame.

Spark compiles a chain of projections to one Java method, and the JVM only interprets a method of
over 8,000 bytes, which is ten times slower. Spark starts a new method at a projection that reads
each of its columns twice, so one that does just that is put in every so often.
"""

from collections.abc import Iterator, Mapping, Sequence

from sqlglot import exp

from tallycard.card import Card
from tallycard_builder.exchange.sql.cells import Source
from tallycard_builder.exchange.sql.dialects import DIALECTS
from tallycard_builder.exchange.sql.query import bulk_columns
from tallycard_builder.exchange.sql.steps import QueryStep
from tallycard_builder.exchange.sql.writer import SqlWriter

#: The characters of SQL in one method. Each makes about two bytes, and the break adds its own.
_METHOD = 2500


def spark_steps(
    card: Card, spellings: Mapping[str, str], id: str | None, as_of: object, *, points: bool
) -> tuple[list[QueryStep], list[str]]:
    """The steps over a table with the alias `t`, and the names that the last step's columns are
    to have. No column's name passes through Spark's parser."""
    w = SqlWriter(DIALECTS["spark"])
    columns = {"id": w.no_text()} | bulk_columns(w, card, Source(id, as_of, spellings), points)
    numbered = [(exp.to_identifier(f"c{at}"), sql) for at, sql in enumerate(columns.values())]
    return list(_in_methods(w.laid_out(numbered))), list(columns)


def _in_methods(steps: Sequence[QueryStep]) -> Iterator[QueryStep]:
    # Between two windows, a break would hide that the rows are sorted already.
    windows = [at for at, step in enumerate(steps) if " OVER (" in "".join(step.made)]
    unbroken = range(windows[0], windows[-1] + 1) if windows else ()
    held: list[str] = []
    size = 0
    for at, step in enumerate(steps):
        where = step.where
        waiting: list[str] = []
        done: list[str] = []
        for made in step.made:
            if size + len(made) > _METHOD and at and at not in unbroken:
                done += map(_name, waiting)
                yield QueryStep(["*"], waiting, where)
                yield QueryStep([], [f"GREATEST({name}, {name}) AS {name}" for name in held + done])
                where, waiting, size = None, [], 0
            waiting.append(made)
            size += len(made)
        yield QueryStep(step.carried + done, waiting, where)
        held = [*step.carried, *map(_name, step.made)]


def _name(made: str) -> str:
    return made.rpartition(" AS ")[2]
