"""The parts of the population that each get a points table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tallycard import labels
from tallycard.arrays import Bools
from tallycard.card import Condition
from tallycard.errors import DataError, quote
from tallycard_builder.data.catalogue import under
from tallycard_builder.data.columns import Dropped, NumberColumn
from tallycard_builder.data.population import Population
from tallycard_builder.spec import ReadSpec

MOST_SEGMENTS = 20


@dataclass(frozen=True)
class SegmentDefinition:
    """A segment or, with no name, the whole population."""

    name: str | None
    when: Condition | None
    #: Over every row of the population.
    members: Bools


def read_segments(population: Population, spec: ReadSpec, left: Bools) -> list[SegmentDefinition]:
    by = spec.segment_by
    conditions = dict(_by_column(population, by, left)) if by else spec.segments
    if not conditions:
        return [SegmentDefinition(None, None, np.ones(population.size, np.bool_))]
    segments, free = [], np.ones(population.size, np.bool_)
    for name, sql in conditions.items():
        when = population.catalogue.plain_condition(f"segments.{name}", sql, f"in_{name}")
        members = free & population.holds(when.expression)
        segments.append(SegmentDefinition(name, when, members))
        free &= ~members
    return segments


def _by_column(population: Population, by: str, left: Bools) -> Iterator[tuple[str, str]]:
    """A segment for each of the column's values."""
    with under("--segment-by"):
        name = population.catalogue.column(by).name
    column = population.column(name, wanted=True)
    if isinstance(column, Dropped):
        raise DataError(f"{quote(name)} cannot give segments: it {column.reason}.")
    if isinstance(column, NumberColumn):
        blank = bool(np.isnan(values := column.values[left]).any())
        held = [(labels.number(v),) * 2 for v in np.unique(values[np.isfinite(values)]).tolist()]
    else:
        codes = np.unique(column.codes[left]).tolist()
        blank = len(column.categories) in codes
        texts = [column.categories[code] for code in codes if code < len(column.categories)]
        held = [(text, "'" + text.replace("'", "''") + "'") for text in texts]
    if len(held) > MOST_SEGMENTS:
        raise DataError(
            f"{quote(name)} has {len(held):,} values, and a card can have {MOST_SEGMENTS} "
            "segments. Group them under [segments], in a spec."
        )
    subject = name if name.isascii() and name.isidentifier() and "_" in name else _quoted(name)
    yield from ((label, f"{subject} = {literal}") for label, literal in held)
    if blank:
        yield "(missing)" if labels.MISSING in dict(held) else labels.MISSING, f"{subject} IS NULL"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
